"""Line channels up to the sample, and tell whether they can be combined at all."""

import numpy as np
import scipy
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.alignment import cross_correlation, shifted
from micpick_dsp.types import RATE, Scores, Signal, Spectrum, to_samples

_MOST_LAG = to_samples(0.2)
_LONGEST = to_samples(4.0)
_BLOCK = 2048
_BINS = np.arange(32, 480, 2)  # 250 to 3750 Hz
_TRIED_PPM = np.arange(-500, 501, 4)
_NEGLIGIBLE_PPM = 10
_TURNS = 1024


def line_up(audio: Signal) -> tuple[Signal, Scores]:
    """Bring each of (channels, samples) to the first one's time, clock, level and polarity.

    Returns:
        The channels, and (channels,) how far each one's correlation peak stands out, in
        standard deviations. About 4 is chance.
    """
    first, *others = audio - audio.mean(axis=1, keepdims=True)
    lined, clarities, reference = [first], [np.inf], _phases(first)
    for other in others:
        moved, clarity = _in_step(first, other)
        if abs(ppm := _clock_error_ppm(reference, _phases(moved))) > _NEGLIGIBLE_PPM:
            resampled = soxr.resample(other, RATE * (1 + ppm / 1e6), RATE)
            retimed = _in_step(first, np.pad(resampled, (0, _BLOCK))[: len(first)])
            moved, clarity = max((moved, clarity), retimed, key=lambda result: result[1])
        lined.append(moved)
        clarities.append(clarity)
    return np.stack(lined), np.array(clarities)


def _in_step(first: Signal, other: Signal) -> tuple[Signal, float]:
    (likeness,) = cross_correlation(first[:_LONGEST], other[None, :_LONGEST], _MOST_LAG)
    peak = int(np.abs(likeness).argmax())
    gain = np.sign(likeness[peak]) * first.std() / (other.std() + np.float32(1e-12))
    return shifted(other, peak - _MOST_LAG) * gain, abs(likeness[peak]) / (likeness.std() + 1e-20)


def _phases(audio: Signal) -> Spectrum:
    """(blocks, bins), with magnitudes compressed so that no single sound decides."""
    blocks = sliding_window_view(np.pad(audio, (0, _BLOCK)), _BLOCK)[:: _BLOCK // 2]
    spectra = scipy.fft.rfft(blocks * np.hanning(_BLOCK).astype(np.float32))[:, _BINS]
    sizes = np.abs(spectra)
    return np.asarray(spectra / (sizes + sizes.mean(axis=0) + 1e-20), np.complex64)


def _clock_error_ppm(reference: Spectrum, other: Spectrum) -> float:
    """How much faster the other's clock runs.

    A clock error turns each bin's cross-spectrum at a speed in proportion to its frequency.
    """
    turning = np.abs(scipy.fft.fft((reference * other.conj()).T, _TURNS)) ** 2
    speeds = np.rint(np.outer(_TRIED_PPM / 1e6, _BINS) / 2 * _TURNS).astype(int)
    return float(_TRIED_PPM[turning[np.arange(len(_BINS)), speeds].sum(axis=1).argmax()])
