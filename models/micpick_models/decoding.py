"""All that the recognizer makes of one channel of one utterance, each part computed once."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar, cast

import numpy as np

from micpick_dsp.spectra import FRAMES_PER_S
from micpick_dsp.types import RATE, Features, Indices, Signal
from micpick_models import assets
from micpick_models.joint import Reading, read
from micpick_models.networks.bundle import Networks
from micpick_models.search.align import Alignment, align, with_wildcards
from micpick_models.search.decode import Hypothesis, Lattice
from micpick_models.search.guide import Guide
from micpick_models.search.lexicon import BLANK, FRAME_S, PHONES, STATES, States
from micpick_models.search.vocabulary import Words

# Dividing posteriors by priors gives likelihoods; only the blank's prior is far from the others'.
LOG_PRIORS = np.eye(STATES, dtype=np.float32)[BLANK]
_LEAST_PHONES = 0.5  # expected; the shortest answers have two
# A state shows for an instant within its phone, so a word reaches further on either side.
_LEAD_S, _TAIL_S = 0.08, 0.05
_WITHIN_PHONE = np.arange(-7, -1)  # the 10 ms frames of a phone, whose state shows near its end

_Part = TypeVar("_Part")


@cache
def _encoder_statistics() -> Features:
    return np.asarray(np.load(assets.weights_file("encoder_statistics.npy")))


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
    """

    def __init__(
        self, networks: Networks, words: Words, audio: Signal, condition: str | None = None
    ) -> None:
        self.networks, self.words, self.audio = networks, words, audio
        self.condition = condition
        self.said: Sequence[str] = ()
        self._cpu_s: dict[str, float] = {}
        self._lender: Decoding | None = None

    def _part(self, name: str, compute: Callable[[], _Part]) -> _Part:
        """A costly property, given those that it is made from."""
        if self._lender is not None:
            return cast(_Part, getattr(self._lender, name))
        started = time.thread_time()
        part = compute()
        self._cpu_s[name] = time.thread_time() - started
        return part

    def borrowed(self) -> "Decoding":
        """The same again, for another user, who is charged for the parts that they take."""
        other = self.of(self.audio)
        other._lender, other._cpu_s = self, dict(self._cpu_s)
        return other

    @property
    def borrowed_s(self) -> float:
        """CPU time that a borrowed one has saved by not computing again."""
        return sum(cpu_s for name, cpu_s in self._cpu_s.items() if name in vars(self))

    @property
    def applied(self) -> tuple[str, ...]:
        """The methods of `--enhance` that are part of it."""
        return ()

    def lesson(self) -> bytes | None:
        """For its speaker's `Learner`, if the recognizer adapts to speakers."""
        return None

    @cached_property
    def encoded(self) -> Features:
        encoder = self.networks.encoder
        return self._part("encoded", lambda: encoder(self.audio))

    @property
    def clean_statistics(self) -> Features:
        """(2, dimensions): the mean and the deviation of `encoded` in clean speech."""
        return _encoder_statistics()

    @cached_property
    def log_posteriors(self) -> Features:
        """(frames, STATES)"""
        encoded = self.encoded
        return self._part("log_posteriors", lambda: self._scored(encoded))

    def _scored(self, encoded: Features) -> Features:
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
        return self._part("lattice", lambda: self._searched(frames))

    def _searched(self, frames: Features) -> Lattice:
        return Lattice(self.words.graph, frames, self.said)

    @cached_property
    def best(self) -> Hypothesis:
        return self.lattice.best(1)[0]

    @cached_property
    def alignment(self) -> Alignment:
        """Of the best hypothesis."""
        return self.align(self.best.words)

    def phone_frames(self) -> tuple[Indices, Indices]:
        """Frames of 10 ms that lie in the best hypothesis, and the phone of each."""
        states = self.alignment.states
        frames = np.flatnonzero(states != BLANK)
        at = (frames[:, None] * FRAME_S * FRAMES_PER_S + _WITHIN_PHONE).astype(np.int32).ravel()
        return at, ((states[frames] - 1) % len(PHONES)).repeat(len(_WITHIN_PHONE))

    @cached_property
    def first_pass(self) -> list[TimedWord]:
        return self.time_words(self.best.words, self.alignment)

    @cached_property
    def reading(self) -> Reading:
        """The text of the joint search."""
        _ = self.log_likelihoods
        return self._part("reading", lambda: self.read_with([]))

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
