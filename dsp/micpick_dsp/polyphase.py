"""Any part of a stream at another rate, with no state and next to no delay.

soxr's streams hold back 20 to 115 ms, which recognition can bear and a listener cannot.
"""

from collections.abc import Callable
from functools import lru_cache
from math import ceil, gcd

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.types import Signal

# Samples of the lower rate to each side. More would narrow the 20% of the band that rolls off.
_REACH, _CUTOFF, _KAISER_BETA = 24, 0.94, 8.0
_MOST_PHASES = 2048  # for rates with no common measure; the rounding lies below -60 dB

Source = Callable[[int, int], Signal]
"""Gives (samples,) from one position up to another."""


def reach(rate: int, to_rate: int) -> int:
    """How many samples of the source after a moment are needed for that moment."""
    return 0 if rate == to_rate else ceil(_REACH * rate / min(rate, to_rate))


@lru_cache(maxsize=16)
def _filters(rate: int, to_rate: int) -> Signal:
    """(phases, taps) a windowed sinc, for each fraction of a sample."""
    phases, side = min(to_rate // gcd(rate, to_rate), _MOST_PHASES), reach(rate, to_rate)
    away = np.arange(1 - side, side + 1) - np.arange(phases)[:, None] / phases
    window = np.i0(_KAISER_BETA * np.sqrt(1 - np.square(away / side)))
    taps = np.sinc(away * _CUTOFF * min(to_rate / rate, 1)) * window
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), np.float32)


def resampled(source: Source, rate: int, to_rate: int, start: int, stop: int) -> Signal:
    """(samples,) between two positions, which count at `to_rate`."""
    if rate == to_rate or stop <= start:
        return source(start, max(start, stop))
    filters, side = _filters(rate, to_rate), reach(rate, to_rate)
    whole, rest = np.divmod(np.arange(start, stop) * rate, to_rate)
    audio = source(int(whole[0]) + 1 - side, int(whole[-1]) + 1 + side)
    windows = sliding_window_view(audio, 2 * side)[whole - whole[0]]
    return np.asarray(np.einsum("nt,nt->n", windows, filters[rest * len(filters) // to_rate]))
