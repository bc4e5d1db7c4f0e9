"""The channels' levels frame by frame. The room's own analysis comes up to 100 ms too late."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.front import marks
from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.spectra import FRAME, band_edges_hz, power, rfft
from micpick_dsp.types import RATE
from micpick_server.engine.devices.timeline import Channel, Timeline

_LOW_HZ, _HIGH_HZ = 250, 3600  # what any microphone passes, a telephone's too, and no hum
TALK_BANDS = slice(*np.searchsorted(band_edges_hz()[1:-1], (_LOW_HZ, _HIGH_HZ)))
"""The mel bands that add up to a reading's `energy`."""
_SIZE = 2 * FRAME  # longer would read steadier, and show a first syllable later
_BINS = slice(_LOW_HZ * _SIZE // RATE, _HIGH_HZ * _SIZE // RATE)
_WINDOW = np.hanning(_SIZE).astype(np.float32)
_WINDOW /= np.sqrt(np.square(_WINDOW).sum() * _SIZE / 2)
_RESAMPLING = 56  # samples that a change of rate may hold back
_NOISE_STEPS = 40  # fewer follow a fan sooner, and take the dips of long talk for the noise
_SILENCE = 1e-13  # keeps the noise of digital silence above zero, for ratios to it


class Reading(NamedTuple):
    """Of 20 ms. `energy` is the mean square in the band of talk."""

    energy: float
    peak: float


class Meter:
    """Attributes:
    noise: Each channel's least energy of the last seconds, once it has been heard.

    Args:
        delay: How many frames the stream runs behind the room, and so can be read ahead.
    """

    def __init__(self, timeline: Timeline, delay: int) -> None:
        self._timeline, self._ahead = timeline, (delay - 1) * FRAME - _RESAMPLING
        self._steps: dict[Channel, deque[float]] = {}
        self.noise: dict[Channel, float] = {}

    def step(self, now: int) -> None:
        timeline, before = self._timeline, self._steps
        self._steps = {c: before.get(c) or deque(maxlen=_NOISE_STEPS) for c in timeline.channels}
        away = (timeline.marks(now - STEP_FRAMES, now) & marks.OFFLINE).sum(axis=1)
        energies = timeline.bands(now - STEP_FRAMES, now)[:, TALK_BANDS].sum(axis=(1, 2))
        for steps, energy, is_away in zip(self._steps.values(), energies, away, strict=True):
            if not is_away:
                steps.append(float(energy) / STEP_FRAMES + _SILENCE)
        self.noise = {channel: min(steps) for channel, steps in self._steps.items() if steps}

    def read(self, frames: range) -> Iterator[dict[Channel, Reading]]:
        """The latest that can be known when the stream reaches the start of each frame."""
        start, stop = frames[0] * FRAME + self._ahead - _SIZE, frames[-1] * FRAME + self._ahead
        channels = self._timeline.channels
        audio = np.stack([channel.sound(start, stop, RATE) for channel in channels])
        windows = sliding_window_view(audio, _SIZE, axis=1)[:, ::FRAME]
        energies = power(rfft(windows * _WINDOW)[..., _BINS]).sum(axis=2).T.tolist()
        for row, peaks in zip(energies, np.abs(windows).max(axis=2).T.tolist(), strict=True):
            yield dict(zip(channels, map(Reading, row, peaks), strict=True))
