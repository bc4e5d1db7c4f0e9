"""Whether one channel hears, some time later, the very sound that another has."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.enhance.coherence import COHERENT, clearest_lag
from micpick_dsp.spectra import FRAME
from micpick_dsp.types import Features, Scores, Signal

_ALIKE = 0.3  # of onsets. Unrelated talk reaches it now and then, so the waveforms must agree too
# Their correlation, in standard deviations, and the samples by which its peak may be out. Far
# microphones in a room that rings have 6 to 8 over a second; chance has up to 5.4, anywhere.
_SAME_WAVE, _SAME_WAVE_IF_SURE = (1.5 * COHERENT, 4 * FRAME), (5.5, 1.5 * FRAME)
# Unrelated talk hardly reaches this likeness of onsets, so a weaker peak of the waveforms will do.
_SURE = 0.45


def likeness_by_lag(earlier: Features, later: Features) -> Scores:
    """(lags,) from 0 on, of `onsets` that end together; `earlier` is longer by the most lag."""
    products, frames = later.T @ earlier, later.shape[1]
    sums = np.einsum("iji->j", sliding_window_view(products, frames, axis=1))
    sizes = np.convolve(np.square(earlier).sum(axis=0), np.ones(frames), "valid")
    return np.asarray(sums / (np.sqrt(sizes * np.square(later).sum()) + 1e-9))[::-1]


def lag_of_copy(likeness: Scores, earlier: Callable[[int], Signal], later: Signal) -> int | None:
    """The frames by which `later` repeats the other, if it does.

    Args:
        likeness: From `likeness_by_lag`.
        earlier: Gives as many samples as `later` has, from so many frames before them.
    """
    if likeness[lag := int(likeness.argmax())] < _ALIKE:
        return None
    rest, clarity = clearest_lag(tapered(earlier(lag)), tapered(later))
    needed, off_by = _SAME_WAVE_IF_SURE if likeness[lag] >= _SURE else _SAME_WAVE
    return lag if abs(clarity) > needed and abs(rest) < off_by else None


def coherence(one: Signal, other: Signal) -> float:
    """How far their correlation's peak stands out, in standard deviations."""
    return abs(clearest_lag(tapered(one), tapered(other))[1])


def tapered(audio: Signal) -> Signal:
    """Cut off sharply, any two signals would agree in the click at their ends."""
    return audio * np.minimum(np.hanning(len(audio)) * 20, 1).astype(np.float32)
