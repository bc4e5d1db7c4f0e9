from dataclasses import replace

import numpy as np
import pytest

from micpick_models.decoding import TimedWord
from micpick_models.recognizers.invention import without_inventions
from support import TEXTS, dry

pytestmark = pytest.mark.parametrize("english", [True, False])


def spread(text, start_s, end_s):
    edges = np.linspace(start_s, end_s, len(text.split()) + 1)
    return [*map(TimedWord, text.split(), edges, edges[1:], [0.9] * len(edges))]


def kept(decoding, words, english):
    return " ".join(word.text for word in without_inventions(decoding, words, english))


@pytest.mark.parametrize(
    ("invented", "start_s", "end_s"),
    [
        ("Thanks for watching!", 4, 6),
        ("[Music]", 3.5, 6),
        ("it was the winter of despair. " * 5, 3.5, 6.5),
        ("despair. " * 30, 3.4, 3.5),
    ],
)
def test_sentences_in_silence_and_loops_are_removed(invented, start_s, end_s, english, recognizer):
    decoding = recognizer.decode(np.pad(dry(), (0, 48_000)))
    words = decoding.time_text(TEXTS[1].split()) + spread(invented, start_s, end_s)
    assert kept(decoding, words, english) == TEXTS[1]


def test_what_was_really_said_twice_stays(english, recognizer):
    once = recognizer.decode(dry()).time_text(TEXTS[1].split())
    later_s = len(dry()) / 16_000
    again = [replace(w, start_s=w.start_s + later_s, end_s=w.end_s + later_s) for w in once]
    assert kept(recognizer.decode(np.tile(dry(), 2)), once + again, english).count(TEXTS[1]) == 2
