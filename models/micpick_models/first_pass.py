"""The HMM's search through one signal's state scores, and the times that it gives to words."""

from collections.abc import Sequence

import numpy as np

from micpick_dsp.spectra import FRAMES_PER_S
from micpick_dsp.types import RATE, Indices
from micpick_models.acoustics import Acoustics
from micpick_models.memo import memo
from micpick_models.search.align import Alignment, align, with_wildcards
from micpick_models.search.decode import Hypothesis, Lattice
from micpick_models.search.guide import Guide
from micpick_models.search.lexicon import BLANK, FRAME_S, LEAST_PHONES, PHONES
from micpick_models.search.vocabulary import Words
from micpick_models.timed_words import TimedWord

# A state shows for an instant within its phone, so a word reaches further on either side.
_LEAD_S, _TAIL_S = 0.08, 0.05
_WITHIN_PHONE = np.arange(-7, -1)  # the 10 ms frames of a phone, whose state shows near its end


class FirstPass:
    """`said` are the words that came before this audio."""

    def __init__(self, acoustics: Acoustics, words: Words, said: Sequence[str] = ()) -> None:
        self.acoustics, self.words, self.said = acoustics, words, said

    @property
    def has_speech(self) -> bool:
        return bool(self.acoustics.onsets.sum() >= LEAST_PHONES)

    @memo
    def lattice(self) -> Lattice:
        return Lattice(self.words.graph, self.acoustics.log_likelihoods, self.said)

    @memo
    def best(self) -> Hypothesis:
        return self.lattice.best(1)[0]

    @memo
    def alignment(self) -> Alignment:
        """Of the best hypothesis."""
        return self.align(self.best.words)

    @memo
    def timed_words(self) -> list[TimedWord]:
        """Of the best hypothesis."""
        return self.time_words(self.best.words, self.alignment)

    @memo
    def guide(self) -> Guide:
        return Guide(self.acoustics.log_likelihoods, self.words)

    def phone_frames(self) -> tuple[Indices, Indices]:
        """Frames of 10 ms that lie in the best hypothesis, and the phone of each."""
        states = self.alignment.states
        frames = np.flatnonzero(states != BLANK)
        at = (frames[:, None] * FRAME_S * FRAMES_PER_S + _WITHIN_PHONE).astype(np.int32).ravel()
        return at, ((states[frames] - 1) % len(PHONES)).repeat(len(_WITHIN_PHONE))

    def align(self, words: Sequence[str]) -> Alignment:
        return align(self.acoustics.log_likelihoods, [*map(self.words.pronounce, words)])

    def time_text(self, written: Sequence[str], gap_cost: float = 0) -> list[TimedWord]:
        """For words as they are written, with their punctuation, figures and all."""
        sounds = [self.words.sounds_as_written(word) for word in written]
        return self.time_words(written, align(self.acoustics.log_likelihoods, sounds, gap_cost))

    def time_words(self, texts: Sequence[str], alignment: Alignment) -> list[TimedWord]:
        """A word's confidence is the geometric mean of its states' posteriors."""
        if not alignment.possible:
            return []
        frames = np.flatnonzero(alignment.states != BLANK)
        logps = with_wildcards(self.acoustics.log_posteriors)[frames, alignment.states[frames]]
        edges = np.searchsorted(alignment.words[frames], np.arange(len(texts) + 1))
        starts_s = np.maximum(frames[edges[:-1]] * FRAME_S - _LEAD_S, 0)
        limits_s = [*starts_s[1:], len(self.acoustics.audio) / RATE]
        return [
            TimedWord(
                text,
                float(starts_s[n]),
                float(min((frames[edges[n + 1] - 1] + 1) * FRAME_S + _TAIL_S, limits_s[n])),
                float(np.exp(logps[edges[n] : edges[n + 1]].mean())),
            )
            for n, text in enumerate(texts)
        ]
