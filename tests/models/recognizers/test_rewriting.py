"""Real speech, and a large model that says what it is told to."""

from dataclasses import replace

import numpy as np
import pytest

from micpick_dsp import simulate
from micpick_models.recognizers import two_pass
from micpick_models.recognizers.rewriting import Draft, hints_for, rewrite
from micpick_models.search.vocabulary import Vocabulary
from micpick_models.timed_words import TimedWord, untimed
from support import SHOUTED, TEXTS, dry


class Scripted:
    def __init__(self, *answers):
        self.answers, self.heard_s = list(answers), []

    def recognize(self, audio, language, hints):
        self.heard_s.append(round(len(audio) / 16_000))
        answer = self.answers.pop(0)
        return untimed(answer) if isinstance(answer, str) else answer


def spread(text, start_s, end_s):
    edges = np.linspace(start_s, end_s, len(text.split()) + 1)
    return [*map(TimedWord, text.split(), edges, edges[1:], [0.9] * len(edges))]


@pytest.fixture(scope="module")
def drafts(recognizer):
    decodings = [recognizer.decode(dry(turn)) for turn in range(3)]
    return [Draft(each.first_pass, two_pass.write(each)) for each in decodings]


def texts(model, drafts, language="en"):
    found = rewrite(model, drafts, language, ())
    return [words and " ".join(word.text for word in words) for words in found]


@pytest.mark.parametrize("late_s", [-1, 1, None])
def test_each_word_goes_to_its_turn_however_rough_its_time(late_s, drafts):
    text = " ".join(SHOUTED)
    answer = text if late_s is None else spread(text, 1 + late_s, 11 + late_s)
    found = rewrite(Scripted(answer), drafts, "en", ())
    assert [" ".join(word.text for word in words) for words in found] == SHOUTED
    assert found[1][-1].end_s == pytest.approx(drafts[1].words[-1].end_s, abs=0.1)


@pytest.mark.parametrize("tail", ["BEFORE US. " * 40, "Thanks for watching! [Music]"])
def test_a_loop_or_a_sentence_out_of_silence_does_not_get_through(tail, drafts):
    starts_s = 0.4, 5.0, 9.1
    words = [
        w for text, at in zip(SHOUTED, starts_s, strict=True) for w in spread(text, at, at + 3)
    ]
    assert texts(Scripted(words + spread(tail, 12.55, 12.6)), drafts) == SHOUTED


def test_turns_that_it_skips_are_given_to_it_again(drafts):
    model = Scripted(spread(SHOUTED[0], 0.4, 4), " ".join(SHOUTED[1:]))
    assert (texts(model, drafts), model.heard_s) == (SHOUTED, [13, 8])


def test_a_likely_first_text_outlasts_its_silence_and_a_doubtful_one_is_withdrawn(drafts):
    doubtful = replace(drafts[1], words=[replace(w, confidence=0.2) for w in drafts[1].words])
    assert texts(Scripted("", "", ""), [drafts[0], doubtful]) == [None, []]


def test_what_it_tidies_away_stays_but_no_word_of_its_own_is_overruled(drafts):
    (text,) = texts(Scripted("IT WAS THE STRING OF HOPE, THE WINTER OF DESPAIR."), drafts[1:2])
    assert text.upper() == SHOUTED[1].replace("SPRING", "STRING")


def test_it_may_write_a_turn_that_had_no_text_but_is_not_asked_about_noise(drafts, recognizer, rng):
    noises = [
        Draft(recognizer.decode(n(rng, 32_000)).first_pass) for n in (simulate.fan, simulate.typing)
    ]
    model = Scripted(TEXTS[0])
    assert texts(model, [*noises, replace(drafts[0], words=())]) == [[], [], TEXTS[0]]
    assert model.heard_s == [4]


def test_in_another_language_its_own_times_decide_or_else_it_gets_one_turn_at_a_time(drafts):
    bare, said = [replace(each, words=()) for each in drafts[:2]], ["Eins zwei drei.", "Vier fünf."]
    assert texts(Scripted(spread(said[0], 0.4, 4) + spread(said[1], 5, 8.2)), bare, "de") == said
    assert texts(Scripted(" ".join(said), *said), bare, "de") == said


def test_hints_begin_with_what_the_first_pass_has_heard(recognizer):
    words = recognizer.words(Vocabulary(extra_words=(("Drouet", ""), ("Priyanka", ""))))
    assert hints_for(words, ["Ada"], ["priyanka,"]) == ["Priyanka", "Ada", "Drouet"]
