"""How far apart in time two recordings of one room are."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from micpick_dsp.spectra import FRAME, fast_size, irfft, rfft
from micpick_dsp.types import Features, Indices, Signal

# What a peak needs to be believed: its correlation, and its ratio to the next best peak. Lower ones
# accept chance matches of syllables; higher ones leave a far microphone unaligned.
_LEAST_LIKENESS = 0.2
_LEAST_LEAD = 1.6
_PEAK_WIDTH = 12  # frames either way: a syllable's peak is this broad, and is not its own rival
# The most that the tracks of simulated calls reached: the likeness of their onsets over so many
# frames, and the peak of their waveforms' correlation in standard deviations. From four seconds on,
# two microphones in a room that rings have a higher peak.
_CHANCE_LIKENESS, _CHANCE_PEAK = ((150, 400, 750), (0.5, 0.4, 0.3)), 5.5
# Sooner, the slope is mostly error: 100 ppm adds up to only 3 ms in this time.
_DRIFT_NEEDS_S = 30.0
ACOUSTIC_LAG = 3
"""Sound takes a frame to cross 3.4 m, so a few frames of lag are the room and not the clock."""
# Frames by which the channels of one room may be out of step. More widens every search for a lag,
# and lets a track's late echo pass for a microphone in the same room.
MOST_CHANNEL_LAG = 20


def onsets(bands: Features) -> Features:
    """Rises of energy in each band, (BANDS, frames); unlike decays, they survive reverberation."""
    heard = bands[:, bands.sum(axis=0) > 0]
    if not heard.size:
        return np.zeros_like(bands)
    quiet = np.partition(heard, fifth := heard.shape[1] // 5, axis=1)[:, fifth]
    floor = 3 * quiet + 1e-3 * heard.mean(axis=1) + 1e-7 * heard.mean()
    level = np.log(bands + floor[:, None].astype(np.float32))
    rises = np.zeros_like(level)
    rises[:, 3:] = np.maximum(level[:, 3:] - level[:, :-3] - 0.3, 0)
    # Less its local mean, so that what correlates is syllables and not whole utterances.
    sums = np.pad(rises, ((0, 0), (16, 15))).cumsum(axis=1)
    return np.asarray(rises - (sums[:, 31:] - sums[:, :-31]) / 31, np.float32)


def frame_lag(
    reference: Features, other: Features, most: int, partly: bool = False
) -> float | None:
    """How many frames later `other` hears what `reference` does; None if that is not clear.

    Args:
        reference, other: (BANDS, frames) from `onsets`.
        most: The largest lag to consider, either way.
        partly: The two may overlap only in part, so a weak but lone peak will do.
    """
    if not reference.any() or not other.any():
        return None
    size = fast_size(max(reference.shape[1], other.shape[1], most + 1) + most + 1)
    product = (rfft(other, size) * rfft(reference, size).conj()).sum(axis=0)
    likeness = np.roll(irfft(product, size), most)[: 2 * most + 1]
    likeness /= np.linalg.norm(reference) * np.linalg.norm(other) + 1e-9
    peak = int(likeness.argmax())
    rival = likeness[np.abs(np.arange(len(likeness)) - peak) > _PEAK_WIDTH].max(initial=0)
    if likeness[peak] < max(
        _LEAST_LIKENESS / (4 if partly else 1), rival * _LEAST_LEAD
    ) or peak in (0, 2 * most):
        return None
    left, top, right = likeness[peak - 1 : peak + 2]
    return peak - most + float((left - right) / (2 * (left - 2 * top + right) - 1e-12))


def beyond_chance(reference: Features, other: Features, lag: int, audio: Iterable[Signal]) -> bool:
    """Whether a `frame_lag` is that of one sound, and not of two talkers whose syllables agree.

    Args:
        reference, other: (BANDS, frames) from `onsets`.
        audio: The two (samples,), which are read only in doubt.
    """
    frames = reference.shape[1]
    start, stop = max(-lag, 0), frames - max(lag, 0)
    product = (reference[:, start:stop] * other[:, start + lag : stop + lag]).sum()
    likeness = product / (np.linalg.norm(reference) * np.linalg.norm(other))
    if stop <= start or likeness > np.interp(frames, *_CHANCE_LIKENESS):
        return bool(stop > start)
    one, two = audio
    one, two = one[start * FRAME : stop * FRAME], two[(start + lag) * FRAME : (stop + lag) * FRAME]
    peak = np.abs(cross_correlation(one, two[None], 5 * FRAME)).max()
    return bool(peak * np.sqrt(len(one)) > _CHANCE_PEAK)


def channel_lags(bands: Features, reference: int, known: Indices) -> Indices:
    """How many frames later than the others each channel hears the talk, where it is clearly so.

    Args:
        bands: (channels, BANDS, frames)
        reference: A channel that hears it well.
        known: (channels,) the lags so far. They stand if the size of a room explains their errors.
    """
    lags, first = known.copy(), onsets(bands[reference])
    for row, other in enumerate(bands):
        if (lag := frame_lag(first, onsets(other), 2 * MOST_CHANNEL_LAG)) is not None:
            lags[row] = round(lag) + known[reference]
    lags = lags if np.ptp(lags - known) > ACOUSTIC_LAG + 1 else known
    return np.asarray(np.maximum(lags - lags.max(), -MOST_CHANNEL_LAG))


def cross_correlation(reference: Signal, others: Signal, most: int) -> Features:
    """GCC-PHAT of (samples,) with (channels, samples), at lags -most to most: 1 for a copy."""
    size = fast_size(len(reference) + 2 * most + 1)
    product = rfft(others, size) * rfft(reference, size).conj()
    sizes = np.abs(product)
    product /= sizes + sizes.mean(axis=1, keepdims=True) * 1e-3 + 1e-30
    return np.asarray(np.roll(irfft(product, size), most, axis=1)[:, : 2 * most + 1])


def shifted(audio: Signal, lag: int) -> Signal:
    """(samples,) moved `lag` samples earlier, with silence coming in."""
    padded = np.pad(audio, abs(lag))
    return padded[abs(lag) + lag :][: len(audio)]


class Drift:
    """The slope of a device's offset over time."""

    def __init__(self) -> None:
        self._points: deque[tuple[float, float]] = deque(maxlen=600)
        self.ppm: float | None = None

    def add(self, time_s: float, offset_s: float) -> None:
        self._points.append((time_s, offset_s))
        if time_s - self._points[0][0] >= _DRIFT_NEEDS_S and len(self._points) > 4:
            times, offsets = np.array(self._points).T
            self.ppm = float(np.polyfit(times - times[0], offsets, 1)[0]) * 1e6
