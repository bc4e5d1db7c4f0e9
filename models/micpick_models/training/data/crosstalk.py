"""Speech with what is left of another talker, as a conversation's turns reach the recognizer."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import signal

from micpick_dsp import simulate
from micpick_dsp.enhance.separation import separate
from micpick_dsp.types import Samples, Signal, to_samples
from micpick_models.corpus import Recording, read_mono
from micpick_models.training.data.augment import Augmenter
from micpick_models.training.data.pace import another_talker

# Of the recordings, at full harshness. More teach the network to ignore a second voice, and leave
# it fewer of the plain turns that it mostly gets.
_SEPARATED_SHARE, _LEAKED_SHARE = 0.1, 0.15


@dataclass(frozen=True)
class Crosstalk:
    """`rooms` each have a response for every microphone; the other talker reads from `rivals`."""

    augmenter: Augmenter
    rooms: list[list[Signal]]
    rivals: list[Recording]

    def speech(self, rng: Generator, clean: Signal, harshness: float) -> Signal:
        """Separated from a rival, with one leaking in, or alone as `Augmenter.speech` hears it."""
        x, kind = another_talker(rng, clean), rng.random() / harshness
        if kind < _SEPARATED_SHARE:
            return self.separated(rng, x)
        if kind < _SEPARATED_SHARE + _LEAKED_SHARE:
            return self.augmenter.speech(rng, self.leaked(rng, x), harshness / 2)
        return self.augmenter.speech(rng, x, harshness)

    def separated(self, rng: Generator, clean: Signal) -> Signal:
        """Talked over, on three or four microphones, and then separated for the nearest."""
        own = np.pad(clean, to_samples(0.25))
        rival, span = self._rival(rng, len(own))
        count = int(rng.integers(3, 5))
        heard = self._in_room(rng, own, count)
        heard = heard[np.argsort(-heard.std(axis=1))]
        heard += self._in_room(rng, rival, count) * self._gain(rng, span, len(own), -8, 2)
        level = 10 ** (-rng.uniform(20, 40) / 20)
        heard += level * np.stack([self.augmenter.noise(rng, len(own)) for _ in heard])
        whole = 0, len(own)
        return separate(heard, [[whole], [span]], whole)

    def leaked(self, rng: Generator, clean: Signal) -> Signal:
        """With a rival far below it."""
        rival, span = self._rival(rng, len(clean))
        leak = simulate.unit_power(self.augmenter.reverberate(rng, rival))
        return simulate.unit_power(clean) + leak * self._gain(rng, span, len(clean), -24, -8)

    def _rival(self, rng: Generator, samples: int) -> tuple[Signal, Samples]:
        """Someone else's speech over a part of `samples`, and where that part lies."""
        speech = read_mono(self.rivals[rng.integers(len(self.rivals))].path)
        length = min(len(speech), int(samples * rng.uniform(0.2, 0.7)))
        first, at = (int(rng.integers(room - length + 1)) for room in (len(speech), samples))
        rival = np.pad(speech[first : first + length], (at, samples - at - length))
        return rival, (at, min(at + length + to_samples(0.2), samples))

    def _in_room(self, rng: Generator, x: Signal, microphones: int) -> Signal:
        """(microphones, samples) at unit power."""
        responses = self.rooms[rng.integers(len(self.rooms))][:microphones]
        return simulate.unit_power(np.stack([signal.oaconvolve(x, r)[: len(x)] for r in responses]))

    @staticmethod
    def _gain(rng: Generator, span: Samples, samples: int, low_db: float, high_db: float) -> float:
        """For a signal of unit power that sounds only within `span`, to have a level there."""
        return float(10 ** (rng.uniform(low_db, high_db) / 20) * np.sqrt(np.ptp(span) / samples))
