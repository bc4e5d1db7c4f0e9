"""Line channels up to the sample, and tell whether they can be combined at all."""

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.alignment import cross_correlation, shifted
from micpick_dsp.spectra import power, rfft
from micpick_dsp.types import RATE, Scores, Signal, Spectrum, to_samples

_MOST_LAG = to_samples(0.2)  # as `MOST_CHANNEL_LAG`; a wider search meets higher chance peaks
_HARMLESS_LAG = to_samples(0.015)  # a faint peak this near is mostly the direct wave
_LONGEST = to_samples(4.0)  # more costs time, and a drifting clock smears the peak
# 128 ms. Longer blocks hold more of a room's echo; shorter ones follow a faster clock error.
_BLOCK = 2048
_BINS = np.arange(32, 480, 2)  # 250 to 3750 Hz
# Wide enough for cheap sound cards and phones. Each further value costs time, and may win by
# chance.
TRIED_PPM = np.arange(-500, 501, 4)
_NEGLIGIBLE_PPM = 10  # under a sample in 6 s, which is not worth resampling
# The FFT's size over the blocks. In the top bins it resolves about one step of TRIED_PPM.
_TURNS = 1024
COHERENT = 7.0
"""A correlation peak of this many standard deviations is no chance."""


def line_up(audio: Signal) -> tuple[Signal, Scores]:
    """Bring each of (channels, samples) to the first one's time, clock, level and polarity.

    Returns:
        The channels, and (channels,) how far each one's correlation peak stands out, in
        standard deviations. About 4 is chance.
    """
    first, *others = audio - audio.mean(axis=1, keepdims=True)
    lined, clarities, reference = [first], [np.inf], phases(first)
    for other in others:
        moved, clarity = _in_step(first, other)
        if abs(ppm := _clock_error_ppm(reference, phases(moved))) > _NEGLIGIBLE_PPM:
            resampled = soxr.resample(other, RATE * (1 + ppm / 1e6), RATE)
            retimed = _in_step(first, np.pad(resampled, (0, _BLOCK))[: len(first)])
            moved, clarity = max((moved, clarity), retimed, key=lambda result: result[1])
        lined.append(moved)
        clarities.append(clarity)
    return np.stack(lined), np.array(clarities)


def on_one_clock(audio: Signal, clocks_ppm: Scores) -> Signal:
    """Bring (channels, samples) to the first one's time, where their clock errors are known."""
    first, length = audio[0], audio.shape[1]
    lined = [first]
    for other, ppm in zip(audio[1:], clocks_ppm[1:] - clocks_ppm[0], strict=True):
        if ppm:
            other = np.pad(soxr.resample(other, RATE * (1 + ppm / 1e6), RATE), (0, _BLOCK))[:length]
        lag, clarity = clearest_lag(first, other)
        believed = abs(clarity) > COHERENT or abs(lag) <= _HARMLESS_LAG
        lined.append(shifted(other, lag) if believed else other)
    return np.stack(lined)


def _in_step(first: Signal, other: Signal) -> tuple[Signal, float]:
    lag, clarity = clearest_lag(first[:_LONGEST], other[:_LONGEST])
    gain = np.float32(np.sign(clarity)) * first.std() / (other.std() + np.float32(1e-12))
    return shifted(other, lag) * gain, abs(clarity)


def clearest_lag(first: Signal, other: Signal) -> tuple[int, float]:
    """In samples, and how many standard deviations its correlation has; negative if inverted."""
    (likeness,) = cross_correlation(first, other[None], _MOST_LAG)
    peak = int(np.abs(likeness).argmax())
    return peak - _MOST_LAG, float(likeness[peak] / (likeness.std() + 1e-20))


def phases(audio: Signal) -> Spectrum:
    """(blocks, bins), with magnitudes compressed so that no single sound decides."""
    blocks = sliding_window_view(np.pad(audio, (0, _BLOCK)), _BLOCK)[:: _BLOCK // 2]
    spectra = rfft(blocks * np.hanning(_BLOCK).astype(np.float32))[:, _BINS]
    sizes = np.abs(spectra)
    return np.asarray(spectra / (sizes + sizes.mean(axis=0) + 1e-20), np.complex64)


def _clock_error_ppm(reference: Spectrum, other: Spectrum) -> float:
    return float(TRIED_PPM[clock_evidence(reference, other).argmax()])


def clock_evidence(reference: Spectrum, other: Spectrum) -> Scores:
    """For each of TRIED_PPM, how well the `phases` agree if the other's clock is that much faster.

    A clock error turns each bin's cross-spectrum at a speed in proportion to its frequency.
    """
    turns = np.fft.fft((reference * other.conj()).T, _TURNS, norm="ortho")
    turning = power(np.asarray(turns, np.complex64)) * _TURNS
    speeds = np.rint(np.outer(TRIED_PPM / 1e6, _BINS) / 2 * _TURNS).astype(int)
    return np.asarray(turning[np.arange(len(_BINS)), speeds].sum(axis=1), np.float64)
