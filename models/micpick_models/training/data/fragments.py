"""A few words cut out of a recording, as short as a conversation's answers."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from micpick_dsp import simulate
from micpick_dsp.types import Features, Signal, to_samples
from micpick_models.built_in import BuiltIn
from micpick_models.search.lexicon import FRAME_S, plain_words

# The share of recordings that are cut, the pieces from each, and their words. Read speech has no
# short answers; more pieces would crowd out whole sentences.
_CUT_SHARE, _FRAGMENTS, _MOST_WORDS = 0.3, 3, 4
_LEAST_GAP = 3  # frames between two words' states; closer words run into each other
_LEAST_CONFIDENCE = 0.3  # below it the word may not be where it was aligned
_FADE = to_samples(0.01)  # a hard cut would click, and the network would learn the click


class Cutter:
    """Finds the words with the recognizer that is installed."""

    def __init__(self) -> None:
        self._recognizer = BuiltIn()

    def __call__(
        self, rng: Generator, audio: Signal, encoded: Features, text: str
    ) -> Iterator[tuple[Signal, str]]:
        """From some recordings, a few fragments and their words."""
        words = plain_words(text)
        if len(words) <= _MOST_WORDS or rng.random() > _CUT_SHARE:
            return
        decoding = self._recognizer.decode(audio)
        decoding.acoustics.encoded = encoded
        alignment = decoding.first_pass.align(words)
        if not (timed := decoding.first_pass.time_words(words, alignment)):
            return
        frames = [np.flatnonzero(alignment.words == n) for n in range(len(words))]
        # Where a cut may fall, by the number of the word after it. States show late in a phone.
        cuts_s = {0: timed[0].start_s, len(words): timed[-1].end_s + 0.1} | {
            n: (0.6 * (frames[n - 1][-1] + 1) + 0.4 * frames[n][0]) * FRAME_S
            for n in range(1, len(words))
            if frames[n][0] - frames[n - 1][-1] > _LEAST_GAP
        }
        spans = [
            (first, end)
            for first in cuts_s
            for end in range(first + 1, first + _MOST_WORDS + 1)
            if end in cuts_s and min(w.confidence for w in timed[first:end]) >= _LEAST_CONFIDENCE
        ]
        for number in rng.permutation(len(spans))[:_FRAGMENTS]:
            first, end = spans[number]
            piece = audio[to_samples(cuts_s[first]) : to_samples(cuts_s[end])]
            yield _in_quiet(rng, piece), " ".join(words[first:end])


def _in_quiet(rng: Generator, piece: Signal) -> Signal:
    edges = np.arange(len(piece))
    faded = simulate.unit_power(piece) * np.minimum(np.minimum(edges, edges[::-1]) / _FADE, 1)
    x = np.pad(faded, [to_samples(s) for s in rng.uniform(0, (0.3, 0.4))]).astype(np.float32)
    return x + simulate.fan(rng, len(x)) * 10 ** (-rng.uniform(15, 45) / 20)
