"""An utterance's text as it is written, with a time for each word."""

import textwrap
from dataclasses import dataclass

import numpy as np

from micpick_client.schemas import Utterance
from micpick_models.timed_words import letters_of

LINE = 42  # characters: the usual limit for subtitles, which players show without wrapping
_LONGEST_WORD = LINE - 2  # after a dash
_PIECE = 14  # of longer ones, which is all of a text in a script without spaces
_MOST_SKIPPED_LETTERS = 30  # to find a timed word in the text. Further on, it may be another


@dataclass(frozen=True)
class CueSpeaker:
    """One talker's words, which follow one another. `label` may be empty."""

    number: int
    label: str
    talker: str = ""


@dataclass(frozen=True)
class Word:
    """Attributes:
    joined: No space stands before it.
    pause_s: Until its talker's next word in the utterance; None after the last.
    """

    text: str
    start: float
    end: float
    voice: CueSpeaker
    joined: bool
    pause_s: float | None


def words_of(utterance: Utterance, voice: CueSpeaker) -> list[Word]:
    """Words that have no times share out what lies between those that do, by their letters."""
    pieces = [
        (piece, bool(number))
        for word in utterance.text.split()
        for number, piece in enumerate(
            [word] if len(word) <= _LONGEST_WORD else textwrap.wrap(word, _PIECE)
        )
    ]
    edges = np.cumsum([0, *(len(letters_of(text)) for text, _ in pieces)])
    places, times = _anchors(utterance)
    starts, ends = np.interp(edges[:-1], places, times), np.interp(edges[1:] - 0.1, places, times)
    ends = np.maximum(starts, ends)
    pauses_s = [*(starts[1:] - ends[:-1]).tolist(), None]
    return [
        Word(text, start, end, voice, joined, pause_s)
        for (text, joined), start, end, pause_s in zip(
            pieces, starts.tolist(), ends.tolist(), pauses_s, strict=False
        )
    ]


def _anchors(utterance: Utterance) -> tuple[list[float], list[float]]:
    """Places among the text's letters, and their times. The timed words may lack punctuation."""
    letters, at = letters_of(utterance.text), 0
    anchors: list[tuple[float, float]] = []
    for word in utterance.words:
        key = letters_of(word.word)
        if key and (found := letters.find(key, at, at + len(key) + _MOST_SKIPPED_LETTERS)) >= 0:
            at = found + len(key)
            anchors += [(found, word.start), (at - 0.1, word.end)]
    if not anchors or anchors[0][0]:
        anchors.insert(0, (0, utterance.start))
    if at < len(letters) or not letters:
        anchors.append((len(letters) + 0.1, utterance.end))
    places, times = zip(*anchors, strict=True)
    return list(places), np.maximum.accumulate(times).tolist()
