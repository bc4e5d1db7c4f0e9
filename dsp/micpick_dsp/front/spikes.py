"""Floating-point samples far beyond full scale, which a driver's fault or a damaged file gives."""

import numpy as np

from micpick_dsp.front.activity import STEP_FRAMES, has_pitch
from micpick_dsp.spectra import FRAME
from micpick_dsp.types import Flags, Signal

# A spike is beyond both, since a recorder's floats may well exceed full scale.
_LEAST_SIZE, _LEAST_RISE = 4.0, 30.0
_WIDE_RISE = 1e4  # on a channel whose sound is larger than that: it is on the scale of integers
_LONGEST_STEPS = 10  # what lasts longer is the channel's new level


class SpikeFinder:
    """One would pass for the loudest speech, beside which none is heard until it has faded."""

    def __init__(self, channels: int) -> None:
        self._level = np.zeros(channels, np.float32)
        self._steps = np.zeros(channels, int)

    def __call__(self, audio: Signal) -> Flags | None:
        """Of one step, the (channels, STEP_FRAMES) that are to be silenced, if any are."""
        sizes, level = np.abs(audio), self._level
        peaks = sizes.reshape(len(audio), STEP_FRAMES, FRAME).max(axis=2)
        if peaks.max() <= _LEAST_SIZE:
            self._level, self._steps[:] = np.maximum(level, peaks.max(axis=1)), 0
            return None
        believed = has_pitch(audio) | (self._steps >= _LONGEST_STEPS) | (level == 0)
        level = np.maximum(level, np.median(sizes, axis=1) * believed)
        rise = np.where(level > _LEAST_SIZE, _WIDE_RISE, _LEAST_RISE)
        found = peaks > np.maximum(level * rise, _LEAST_SIZE)[:, None]
        self._steps = (self._steps + 1) * found.any(axis=1)
        # Resampling spreads a spike over the frames beside it.
        padded = np.pad(found, ((0, 0), (1, 1)))
        found = padded[:, :-2] | found | padded[:, 2:]
        self._level = np.maximum(level, (peaks * ~found).max(axis=1) * (self._steps == 0))
        return np.asarray(found) if found.any() else None
