from dataclasses import replace

import numpy as np
import pytest

from micpick_models.recognizers.invention import without_inventions
from micpick_models.timed_words import TimedWord
from support import TEXTS, dry


def spread(text, start_s, end_s):
    edges = np.linspace(start_s, end_s, len(text.split()) + 1)
    return [*map(TimedWord, text.split(), edges, edges[1:], [0.9] * len(edges))]


def kept(decoding, words):
    return " ".join(word.text for word in without_inventions(words, decoding.acoustics.onsets))


@pytest.mark.parametrize(
    ("invented", "start_s", "end_s"),
    [
        ("Thanks for watching!", 4, 6),
        ("[Music]", 3.5, 6),
        ("it was the winter of despair. " * 5, 3.5, 6.5),
        ("despair. " * 30, 3.4, 3.5),
    ],
)
def test_sentences_in_silence_and_loops_are_removed(invented, start_s, end_s, recognizer):
    decoding = recognizer.decode(np.pad(dry(), (0, 48_000)))
    words = decoding.first_pass.time_text(TEXTS[1].split()) + spread(invented, start_s, end_s)
    assert kept(decoding, words) == TEXTS[1]


def test_what_was_really_said_twice_stays(recognizer):
    once = recognizer.decode(dry()).first_pass.time_text(TEXTS[1].split())
    later_s = len(dry()) / 16_000
    again = [replace(w, start_s=w.start_s + later_s, end_s=w.end_s + later_s) for w in once]
    assert kept(recognizer.decode(np.tile(dry(), 2)), once + again).count(TEXTS[1]) == 2
