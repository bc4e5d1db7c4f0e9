"""All that the recognizer makes of one channel of one utterance, each part computed once."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from micpick_dsp.types import RATE, Features, Signal
from micpick_models.joint import Reading, read
from micpick_models.networks.bundle import Networks
from micpick_models.search.align import Alignment, align, with_wildcards
from micpick_models.search.decode import Hypothesis, Lattice
from micpick_models.search.guide import Guide
from micpick_models.search.lexicon import BLANK, FRAME_S, STATES, States
from micpick_models.search.vocabulary import Words

# Dividing posteriors by priors gives likelihoods; only the blank's prior is far from the others'.
LOG_PRIORS = np.eye(STATES, dtype=np.float32)[BLANK]
_LEAST_PHONES = 0.5  # expected; the shortest answers have two
# A state shows for an instant within its phone, so a word reaches further on either side.
_LEAD_S, _TAIL_S = 0.08, 0.05


@dataclass(frozen=True)
class TimedWord:
    """Times are seconds from the start of the audio; confidence is from 0 to 1."""

    text: str
    start_s: float
    end_s: float
    confidence: float


class Decoding:
    """Attributes:
    condition: Names the adapter that stands before the acoustic network, if one does.
    said: Words of the first pass that came before this audio. Set it before searching.
    cpu_s: What each part computed so far has cost.
    """

    def __init__(
        self, networks: Networks, words: Words, audio: Signal, condition: str | None = None
    ) -> None:
        self.networks, self.words, self.audio = networks, words, audio
        self.condition = condition
        self.said: Sequence[str] = ()
        self.cpu_s: dict[str, float] = {}

    @contextmanager
    def _timed(self, part: str) -> Iterator[None]:
        started = time.thread_time()
        yield
        self.cpu_s[part] = time.thread_time() - started

    @cached_property
    def encoded(self) -> Features:
        with self._timed("encoded"):
            return self.networks.encoder(self.audio)

    @cached_property
    def log_posteriors(self) -> Features:
        """(frames, STATES)"""
        encoded = self.encoded
        with self._timed("log_posteriors"):
            if self.condition is not None:
                encoded = self.networks.adapter(self.condition)(encoded)
            return self.networks.acoustic(encoded)

    @cached_property
    def log_likelihoods(self) -> Features:
        return np.asarray(self.log_posteriors - LOG_PRIORS)

    @cached_property
    def onsets(self) -> Features:
        """(frames,) the chance that a phone begins, in whatever language."""
        phones = np.exp(self.log_posteriors[:, BLANK + 1 :])
        return np.asarray(np.maximum(np.diff(phones, axis=0, prepend=0), 0).sum(axis=1))

    @property
    def has_speech(self) -> bool:
        return bool(self.onsets.sum() >= _LEAST_PHONES)

    @cached_property
    def lattice(self) -> Lattice:
        frames = self.log_likelihoods
        with self._timed("lattice"):
            return Lattice(self.words.graph, frames, self.said)

    @cached_property
    def best(self) -> Hypothesis:
        return self.lattice.best(1)[0]

    @cached_property
    def alignment(self) -> Alignment:
        """Of the best hypothesis."""
        return self.align(self.best.words)

    @cached_property
    def first_pass(self) -> list[TimedWord]:
        return self.time_words(self.best.words, self.alignment)

    @cached_property
    def reading(self) -> Reading:
        """The text of the joint search."""
        _ = self.log_likelihoods
        with self._timed("reading"):
            return self.read_with([])

    def read_with(self, others: Sequence["Decoding"]) -> Reading:
        """The same, from this and other decodings of the utterance."""
        voters = self, *others
        frames = np.logaddexp.reduce([voter.log_likelihoods for voter in voters])
        encodings = [voter.encoded for voter in voters]
        return read(self.networks.attention, encodings, Guide(frames, self.words))

    @cached_property
    def guide(self) -> Guide:
        return Guide(self.log_likelihoods, self.words)

    def of(self, audio: Signal) -> "Decoding":
        """Another signal of the same utterance."""
        return Decoding(self.networks, self.words, audio, self.condition)

    def under(self, condition: str) -> "Decoding":
        """The same audio, scored by the network for one condition, as is all made `of` it."""
        other = self.with_features(self.encoded)
        other.condition = condition
        return other

    def with_features(self, encoded: Features) -> "Decoding":
        """The same audio as if the encoder had given `encoded`."""
        other = self.of(self.audio)
        other.encoded = encoded
        return other

    def align(self, words: Sequence[str]) -> Alignment:
        return self.align_states([self.words.pronounce(word) for word in words])

    def align_states(self, words: Sequence[Sequence[States]]) -> Alignment:
        return align(self.log_likelihoods, words)

    def time_text(self, written: Sequence[str]) -> list[TimedWord]:
        """For words as they are written, with their punctuation, figures and all."""
        alignment = self.align_states([self.words.sounds_as_written(word) for word in written])
        return self.time_words(written, alignment)

    def time_words(self, texts: Sequence[str], alignment: Alignment) -> list[TimedWord]:
        """A word's confidence is the geometric mean of its states' posteriors."""
        if not alignment.possible:
            return []
        frames = np.flatnonzero(alignment.states != BLANK)
        logps = with_wildcards(self.log_posteriors)[frames, alignment.states[frames]]
        edges = np.searchsorted(alignment.words[frames], np.arange(len(texts) + 1))
        starts_s = np.maximum(frames[edges[:-1]] * FRAME_S - _LEAD_S, 0)
        limits_s = [*starts_s[1:], len(self.audio) / RATE]
        return [
            TimedWord(
                text,
                float(starts_s[n]),
                float(min((frames[edges[n + 1] - 1] + 1) * FRAME_S + _TAIL_S, limits_s[n])),
                float(np.exp(logps[edges[n] : edges[n + 1]].mean())),
            )
            for n, text in enumerate(texts)
        ]
