"""Tells the room's echo of a talker who has stopped from sound that is still being made."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.spectra import band_edges_hz
from micpick_dsp.types import Features, Flags

# Frames that are summed, so that an echo's ripple is no rise; that a peak is remembered, to outlast
# the fall from it; and over which a rise is taken. Longer sums blur a short last syllable.
_SMOOTHED, _PEAK_FRAMES, _RISE_FRAMES = 4, 40, 4
ECHO_MEMORY = _SMOOTHED + _PEAK_FRAMES - 2
"""Frames that `dying_away` needs from before those that it judges."""
# Apart, so that a last consonant shows above the echo of its vowel.
_REGISTERS = np.eye(3, dtype=np.float32)[:, np.digitize(band_edges_hz()[1:-1], (1000, 3000))]
# Below the latest peak, and the rise that shows a new sound. With less of a fall or more of a rise,
# turns end sooner in a room that rings, and a soft last syllable is taken for echo.
_FALLEN, _RISE = 10 ** (-8 / 10), 10 ** (2 / 10)


def dying_away(bands: Features) -> Flags:
    """Frames well below the latest peak, in which no register rises.

    Args:
        bands: (channels, BANDS, ECHO_MEMORY + frames) of the channels that hear something.

    Returns:
        (frames,)
    """
    energies = _REGISTERS @ bands
    energies /= energies.sum(axis=1, keepdims=True).max(axis=2, keepdims=True) + np.float32(1e-20)
    sums = np.cumsum(energies.sum(axis=0), axis=1, dtype=np.float64)
    levels = sums[:, _SMOOTHED - 1 :].copy()
    levels[:, 1:] -= sums[:, :-_SMOOTHED]
    total, first = levels.sum(axis=0), _PEAK_FRAMES - 1
    fallen = total[first:] < _FALLEN * sliding_window_view(total, _PEAK_FRAMES).max(axis=1)
    rising = levels[:, first:] > _RISE * levels[:, first - _RISE_FRAMES : -_RISE_FRAMES]
    return np.asarray(fallen & ~rising.any(axis=0))
