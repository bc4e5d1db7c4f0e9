import itertools
from dataclasses import replace

import numpy as np
import pocketsphinx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from micpick_models import assets
from micpick_models.errors import VocabularyError
from micpick_models.search import kernels
from micpick_models.search.align import align
from micpick_models.search.build import load_graph
from micpick_models.search.decode import Lattice
from micpick_models.search.graph import LANGUAGE_WEIGHT, WORD_BONUS, Mixture
from micpick_models.search.lexicon import STATES, Lexicon, states_of
from micpick_models.search.vocabulary import Vocabulary, Words


@pytest.fixture(scope="module")
def graph():
    return load_graph()


@pytest.fixture(scope="module")
def lexicon():
    return Lexicon()


def spoken(lexicon, text):
    """Scores as a perfect network would give them: each state for a frame, then a blank."""
    path = [s for word in text.split() for state in lexicon.pronounce(word)[0] for s in (state, 0)]
    return np.where(np.eye(STATES, dtype=bool)[path], 0, -12).astype(np.float32)


def sentence_logp(graph, words):
    total, context = 0, graph.start_context
    for number in (*map(graph.words.index, words), graph.end_word):
        logp, context = kernels.follow(graph.language, context, number, graph.known)
        total += logp
    return total


def test_the_general_language_model_agrees_with_pocketsphinx(graph, rng):
    graph = replace(graph, language=Mixture.of(graph.language.general))
    model = pocketsphinx.NGramModel(
        pocketsphinx.Config(), pocketsphinx.LogMath(), str(assets.language_model_file())
    )
    common = ["i", "you", "don't", "know", "the", "of", "it", "was", "a", "what", "zebra", "and"]
    for _ in range(100):
        words = ["<s>", *rng.choice(common, 6).tolist(), "</s>"]
        expected = sum(model.prob(words[max(0, n - 2) : n + 1][::-1]) for n in range(1, 8))
        assert sentence_logp(graph, words[1:-1]) == pytest.approx(
            expected * np.log(1.0001), abs=0.01
        )
    assert len(set(graph.tree.word)) > 70_000


def test_the_language_model_settles_words_that_sound_alike(graph, lexicon):
    best = Lattice(graph, spoken(lexicon, "eye wood like too sea ewe")).best(40)
    assert " ".join(best[0].words) == "i would like to see you"
    assert len({hypothesis.words for hypothesis in best}) == len(best) > 5
    assert [h.score for h in best] == sorted((h.score for h in best), reverse=True)


def test_each_hypothesis_has_the_score_of_its_own_alignment(graph, lexicon):
    frames = spoken(lexicon, "their is know weigh")
    for hypothesis in Lattice(graph, frames).best(8):
        words = hypothesis.words
        acoustic = align(frames, [lexicon.pronounce(word) for word in words]).log_likelihood
        language = LANGUAGE_WEIGHT * sentence_logp(graph, words) + WORD_BONUS * len(words)
        assert hypothesis.score == pytest.approx(acoustic + language, abs=0.02)


@given(
    st.integers(0, 999), st.lists(st.lists(st.integers(1, 2), min_size=1, max_size=2), max_size=2)
)
def test_alignment_finds_the_best_of_all_paths(seed, words):
    frames = np.random.default_rng(seed).normal(size=(6, STATES)).astype(np.float32)
    target = [state for word in words for state in word]
    scores = [
        frames[range(6), path].sum()
        for path in itertools.product(range(3), repeat=6)
        if [state for state, _ in itertools.groupby(path) if state] == target
    ]
    found = align(frames, [[tuple(word)] for word in words])
    assert found.possible == bool(scores)
    assert not scores or found.log_likelihood == pytest.approx(max(scores), abs=1e-4)


def test_a_grammar_keeps_to_its_phrases_unless_told_otherwise(graph, lexicon):
    def heard(text, any_order):
        words = Words(Vocabulary(("Lights on!", "lights", "door off"), any_order), lexicon, graph)
        return " ".join(Lattice(words.graph, spoken(lexicon, text)).best(1)[0].words)

    assert heard("door off lights lights on", False) == "door off lights lights on"
    assert heard("door on", False) != heard("door on", True) == "door on"


def test_extra_words_can_be_recognized(graph, lexicon):
    extra = Vocabulary(extra_words=(("Zorblax", ""), ("k8s", "K EY1 T S")))
    frames = spoken(lexicon, "ask zorblax about kate's")
    assert Lattice(Words(extra, lexicon, graph).graph, frames).best(1)[0].words == (
        "ask",
        "Zorblax",
        "about",
        "k8s",
    )


@pytest.mark.parametrize(
    "vocabulary",
    [Vocabulary(("room 12",)), Vocabulary(("",)), Vocabulary(extra_words=(("x", "K QQ"),))],
)
def test_what_cannot_be_pronounced_is_refused(vocabulary):
    with pytest.raises(VocabularyError, match="pronunciation"):
        vocabulary.check()


def test_unknown_words_are_pronounced_by_analogy(lexicon):
    assert "snuggers" not in lexicon.entries
    assert lexicon.pronounce("snuggers") == [states_of("S N AH G ER Z")]


def test_a_search_that_outgrows_its_links_goes_on_where_it_stopped(graph, rng, monkeypatch):
    frames = rng.normal(-3, 1.5, (30, STATES)).astype(np.float32)
    found = []
    for rows in (1, 1 << 20):
        monkeypatch.setattr(kernels, "_FIRST_LINKS", rows)
        found.append(Lattice(graph, frames).best(5))
    assert found[0] == found[1]
    assert len(found[0]) == 5
