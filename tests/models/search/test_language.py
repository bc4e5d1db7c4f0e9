import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from micpick_models.errors import ModelError, VocabularyError
from micpick_models.search import kernels
from micpick_models.search.graph import Mixture
from micpick_models.search.ngrams import END, TextModel, estimate, sentences
from micpick_models.search.vocabulary import MOST_TEXT_WORDS, Vocabulary
from programs import micpick

SENTENCES = st.lists(st.lists(st.sampled_from("abcd"), min_size=1, max_size=5), min_size=1)


def logp(words, text):
    total, context = 0, words.graph.start_context
    for word in text.split():
        step, context = words.follow(context, word)
        total += step
    return total


@given(SENTENCES, st.integers(1, 2))
def test_in_every_context_the_chances_add_up_to_one(said, least):
    model = estimate(map(tuple, said), least)
    language, count = Mixture.of(model.language), len(model.words)
    for context in range(len(model.language.back_logp)):
        logps = [kernels.follow(language, context, word, count)[0] for word in range(count)]
        assert np.exp(logps).sum() == pytest.approx(1, abs=1e-4)


def test_text_is_split_as_it_would_be_said():
    text = "Dr. Okafor\u2019s x-ray: due in 12 days.\nBudget\tQ3 plan"
    assert [" ".join(words) for words in sentences(text)][1:] == [
        "due in",
        "days",
        "budget",
        "plan",
    ]


def test_conversation_is_likelier_than_in_the_general_model(recognizer):
    words, talk = recognizer.words(Vocabulary()), "yeah um the remote control"
    graph, alone = words.graph, 0
    context = graph.start_context
    for word in talk.split():
        general = Mixture.of(graph.language.general)
        step, context = kernels.follow(general, context, graph.numbers[word], graph.known)
        alone += step
    assert logp(words, talk) > alone + 3


def test_a_rooms_text_makes_its_phrases_likelier_and_costs_others_little(recognizer):
    plain = recognizer.words(Vocabulary())
    own = recognizer.words(Vocabulary(text="Item one: the quarterly whale budget\nAsk Zorblax"))
    phrase, other = "the quarterly whale budget", "what do you think"
    assert logp(own, phrase) > logp(plain, phrase) + 10
    assert logp(own, other) == pytest.approx(logp(plain, other), abs=0.5)
    assert own.own["zorblax"] == "Zorblax"


@pytest.mark.parametrize("text", ["", " \n", "12 34", "\u4f1a\u8bae"])
def test_a_text_with_nothing_to_say_changes_nothing(text, recognizer):
    words = recognizer.words(Vocabulary(text=text))
    assert words.graph is recognizer.words(Vocabulary()).graph


def test_too_much_text_is_refused():
    with pytest.raises(VocabularyError, match="train language"):
        Vocabulary(text="word " * (MOST_TEXT_WORDS + 1)).check()


def test_a_language_model_is_trained_from_plain_and_gzipped_text(tmp_path):
    (tmp_path / "a.txt").write_text("Lights on, please\n", "utf-16")
    (tmp_path / "b.gz").write_bytes(gzip.compress(b"uh lights off\r\n"))
    done = micpick("train", "language", tmp_path / "a.txt", tmp_path / "b.gz", "--output", tmp_path)
    assert "from 5 words" in done.stdout
    model = TextModel.load(tmp_path / "conversation.npz")
    assert model.words == [END, "lights", "off", "on", "please"]
    with pytest.raises(ModelError, match="train language"):
        TextModel.load(tmp_path / "a.txt")
