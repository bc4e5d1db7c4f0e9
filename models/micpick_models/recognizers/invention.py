"""Removes what another recognizer wrote but nobody said: whole sentences, and loops.

Our network hears phones in any language, and none in silence or noise. A sentence or a
repetition stays if enough of them fall within it.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from micpick_dsp.types import Features, Scores
from micpick_models.search.lexicon import FRAME_S
from micpick_models.timed_words import TimedWord, letters_of

_SENTENCE_END = re.compile(r"[.?!\u2026\u3002\uff01\uff1f\u061f\u0964]\W*$")
_DESCRIPTION = re.compile(r"[\[(*].*[\])*]\W*")  # such as [Music]
_LONGEST_LOOP = 20  # words: a long sentence. Each more is another comparison at every word
# Clear speech has about 0.6 in alphabets of one byte a letter, and half that in those of more.
_LEAST_PHONES_A_BYTE = 0.1
_SHORTEST_REPEAT_S = 0.08  # a word. Nobody talks so fast, so a real repetition stays
_LEAD_S = 0.15  # a word may start so long before its first phone shows; any more is silence


def without_inventions(words: list[TimedWord], onsets: Features) -> list[TimedWord]:
    """`onsets` are those of the audio's `Acoustics`."""
    if not words or not len(onsets):
        return []
    words, phones = _with_phones(words, onsets)
    kept = np.array([bool(letters_of(word.text)) for word in words])
    for stretch, repeats in (*_repetitions(words), *_sentences(words)):
        if not (
            part := [word for word, keep in zip(words[stretch], kept[stretch], strict=True) if keep]
        ):
            continue
        text, rest = " ".join(word.text for word in part), kept.copy()
        rest[stretch] = False
        spoken_s = sum(word.end_s - word.start_s for word in part)
        if (
            _DESCRIPTION.fullmatch(text)
            or (repeats and spoken_s < _SHORTEST_REPEAT_S * len(part))
            or phones[stretch].sum() < _LEAST_PHONES_A_BYTE * len(letters_of(text).encode())
        ):
            kept = rest
    return [word for word, keep in zip(words, kept, strict=True) if keep]


def timed_by(words: list[TimedWord], onsets: Features) -> list[TimedWord]:
    """Words without times are given phones in turn, by their length."""
    if all(math.isfinite(word.start_s) for word in words):
        return words
    heard = np.pad(np.cumsum(onsets + 1e-4), (1, 0))
    letters = np.cumsum([0, *(len(word.text.encode()) for word in words)])
    edges_s = np.interp(letters / letters[-1] * heard[-1], heard, np.arange(len(heard)) * FRAME_S)
    return [
        replace(word, start_s=start_s, end_s=end_s)
        for word, (start_s, end_s) in zip(words, pairwise(edges_s.tolist()), strict=True)
    ]


def _with_phones(words: list[TimedWord], onsets: Features) -> tuple[list[TimedWord], Scores]:
    """The words without the silence that they begin with, and how many phones each is nearest."""
    times_s, limit_s = np.arange(len(onsets)) * FRAME_S, len(onsets) * FRAME_S
    starts_s, ends_s = np.array([(word.start_s, word.end_s) for word in words]).T[:, :, None]
    owners = np.maximum(starts_s - times_s, times_s - ends_s).argmin(axis=0)
    trimmed = []
    for number, word in enumerate(words):
        heard_s = times_s[(owners == number) & (onsets > 0.5)]
        start_s, end_s = max([word.start_s, *(heard_s[:1] - _LEAD_S)]), min(word.end_s, limit_s)
        trimmed.append(replace(word, start_s=float(min(start_s, end_s)), end_s=end_s))
    return trimmed, np.bincount(owners, onsets, len(words)).astype(float)


def _sentences(words: list[TimedWord]) -> Iterator[tuple[slice, bool]]:
    start = 0
    for stop, word in enumerate(words, 1):
        if stop == len(words) or _SENTENCE_END.search(word.text):
            yield slice(start, stop), False
            start = stop


def _repetitions(words: list[TimedWord]) -> Iterator[tuple[slice, bool]]:
    """Each run of words that says again what the run before it said; the last may break off."""
    keys, at = [letters_of(word.text) for word in words], 1
    while at < len(keys):
        for length in range(1, min(at, _LONGEST_LOOP) + 1):
            again = keys[at : at + length]
            if again == keys[at - length : at - length + len(again)]:
                yield slice(at, at + length), True
                at += length - 1
                break
        at += 1
