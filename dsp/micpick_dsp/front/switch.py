"""One continuous stream out of many channels (Wolf 2013, appendix B)."""

from collections.abc import Callable

import numpy as np

from micpick_dsp.types import Signal, to_samples

FADE = to_samples(0.02)

Source = Callable[[int, int], Signal]
"""Gives (samples,) from one timeline position up to another."""


def silence(start: int, stop: int) -> Signal:
    return np.zeros(stop - start, np.float32)


class Switch:
    """Renders the chosen source, with a cross-fade wherever source or gain changes."""

    def __init__(self, at: int) -> None:
        self.at = at
        self._new: tuple[Source, float] = (silence, 1.0)
        self._old: tuple[Source, float] = self._new
        self._fade_start = at - FADE

    def choose(self, source: Source, gain: float) -> None:
        if self._new[0] is not silence:
            self._fade_start = self.at
        self._old, self._new = self._new, (source, gain)

    def render(self, stop: int) -> Signal:
        """The stream from where it last ended up to `stop`. It may exceed full scale."""
        start, self.at = self.at, max(self.at, stop)
        source, gain = self._new
        audio: Signal = source(start, self.at) * np.float32(gain)
        if (fading := min(self._fade_start + FADE, self.at) - start) > 0:
            source, gain = self._old
            share = (start - self._fade_start + np.arange(fading)) / FADE
            # Equal power: in a pause, two microphones hear unrelated noise.
            audio[:fading] *= np.sin(share * np.pi / 2)
            audio[:fading] += source(start, start + fading) * gain * np.cos(share * np.pi / 2)
        return audio
