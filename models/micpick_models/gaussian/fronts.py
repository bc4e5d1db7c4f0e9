"""Features: band energies, their logarithm, a linear map of that, and two differences in time.

SLA cannot work on `rasta` features, which are filtered along time.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.spectra import (
    BANDS,
    BIN_HZ,
    FFT_SIZE,
    FRAME,
    WINDOW,
    band_edges_hz,
    band_energies,
    cosine_transform,
    power,
    rfft,
)
from micpick_dsp.types import Features, Flags, Signal

_CEPSTRA = 13  # as is usual for MFCCs: higher ones tell little about the phone
_LOUD_RANGE = np.log(10 ** (20 / 10))  # 20 dB. Wider lets noise and echo into the speech's mean
_FLOOR = 10 ** (-35 / 10)  # of each band's speech, so that all quiet pauses look alike
_TYPICAL_FRAMES = 30  # the mean of fewer tells more about the word than about the channel
_SLOPE = np.arange(-2, 3, dtype=np.float32) / 10  # least squares: n over the sum of its squares
_RASTA_POLE = 0.98  # Hermansky's. Lower forgets a channel sooner, and takes more of the speech
_LPC_ORDER = 10  # two poles for each formant in the band, and some for its tilt
_TELEPHONE_HZ = _LOW_HZ, _HIGH_HZ = 300, 3400  # the passband of a telephone line
_TELEPHONE_BINS = slice(*np.searchsorted(BIN_HZ, _TELEPHONE_HZ))
# Evenly spaced in mels, which are the logarithm of f + 700 Hz.
_TELEPHONE_CENTRES_HZ = np.geomspace(_LOW_HZ + 700, _HIGH_HZ + 700, BANDS, dtype=np.float32) - 700


def mel_energies(audio: Signal) -> Features:
    """(frames, BANDS)"""
    return np.ascontiguousarray(band_energies(audio - audio.mean()).T)


def selective_lpc(spectra: Features, angles: Features) -> Features:
    """An all-pole fit to one part of the spectrum, as if that were the whole (Makhoul 1975).

    Args:
        spectra: (frames, bins) power, in that part only.
        angles: (points,) where to read the fit, from 0 at its first bin to pi at its last.

    Returns:
        (frames, points)
    """
    lags = np.fft.irfft(spectra.astype(np.float64) + 1e-20)[:, : _LPC_ORDER + 1]
    lags[:, 0] *= 1 + 1e-6
    steps = np.arange(_LPC_ORDER)
    predictor = np.linalg.solve(lags[:, abs(steps - steps[:, None])], lags[:, 1:, None])[..., 0]
    gain = lags[:, 0] - (predictor * lags[:, 1:]).sum(axis=1)
    inverse = 1 - predictor @ np.exp(-1j * np.outer(steps + 1, angles))
    return np.asarray(gain[:, None] / power(inverse), np.float32)


def telephone_energies(audio: Signal) -> Features:
    """(frames, BANDS) of the selective fit, at points a like number of mels apart."""
    padded = np.pad(audio - audio.mean(), (0, max(WINDOW - len(audio), 0)))
    frames = sliding_window_view(padded, WINDOW)[::FRAME] * np.hanning(WINDOW).astype(np.float32)
    angles = np.interp(_TELEPHONE_CENTRES_HZ, _TELEPHONE_HZ, (0, np.pi)).astype(np.float32)
    return selective_lpc(power(rfft(frames, FFT_SIZE)[:, _TELEPHONE_BINS]), angles)


def frequency_filter() -> Features:
    """(BANDS, BANDS): each band's lower neighbour less its upper one (Wolf 2013, eq. 5.12)."""
    return np.eye(BANDS, k=-1, dtype=np.float32) - np.eye(BANDS, k=1, dtype=np.float32)


def slopes(values: Features) -> Features:
    """Of (frames, dimensions): the regression line through each five frames."""
    padded = np.concatenate([values[[0, 0]], values, values[[-1, -1]]])
    return np.asarray(sum(weight * padded[n : n + len(values)] for n, weight in enumerate(_SLOPE)))


def rasta(cepstra: Features) -> Features:
    """Hermansky's band-pass along (frames, cepstra). It spares the energy (Moreno 1992, 6.5.2)."""
    filtered = slopes(cepstra)
    for frame in range(1, len(filtered)):
        filtered[frame] += _RASTA_POLE * filtered[frame - 1]
    filtered[:, 0] = cepstra[:, 0]
    return filtered


def loud_frames(energies: Features) -> Flags:
    """(frames,) those of (frames, BANDS) that are nearer to the loudest than to the quietest."""
    level = np.log(energies.sum(axis=1) + np.float32(1e-30))
    ranked = np.sort(level)
    low, high = ranked[len(ranked) // 10], ranked[len(ranked) * 98 // 100]
    return np.asarray(level >= max((low + high) / 2, high - _LOUD_RANGE))


def normalizer(energies: Features, typical: Features) -> tuple[Features, Features]:
    """(BANDS,) each, for (frames, BANDS): a floor, and the mean logarithm in speech.

    Args:
        typical: (BANDS,) the usual shape of that mean, itself of mean zero.
    """
    loud = energies[loud_frames(energies)]
    usual = loud.mean(axis=0)
    floor = (usual + usual.max() * np.float32(1e-7)) * _FLOOR + np.float32(1e-30)
    mean, trust = np.log(loud + floor).mean(axis=0), len(loud) / (len(loud) + _TYPICAL_FRAMES)
    return floor, trust * mean + (1 - trust) * (typical + mean.mean())


def normalized(energies: Features, typical: Features, speech: Features | None = None) -> Features:
    """Logarithms after one gain a band. That is on speech and noise alike, so they still add up.

    Args:
        speech: A guess at its share of the energies, to set the gain by.
    """
    floor, gain = normalizer(energies if speech is None else speech, typical)
    return np.asarray(np.log(energies + floor) - gain, np.float32)


@dataclass(frozen=True)
class Front:
    """Attributes:
    transform: (statics, BANDS)
    along_time: A filter on the statics. After it, speech and noise combine in no known way.
    """

    transform: Features
    energies: Callable[[Signal], Features] = mel_energies
    centres_hz: Features = field(default_factory=lambda: band_edges_hz()[1:-1])
    along_time: Callable[[Features], Features] | None = None

    @cached_property
    def inverse(self) -> Features:
        """(BANDS, statics)"""
        return np.linalg.pinv(self.transform).astype(np.float32)

    def features(self, logs: Features) -> Features:
        """(frames, 3 * statics) of `normalized` energies."""
        statics = logs @ self.transform.T
        statics = self.along_time(statics) if self.along_time else statics
        return np.hstack([statics, first := slopes(statics), slopes(first)])


_COSINES = cosine_transform()[:_CEPSTRA]
FRONTS = {
    "mfcc": Front(_COSINES),
    "ff": Front(frequency_filter()),
    "rasta": Front(_COSINES, along_time=rasta),
    "lpc": Front(_COSINES[: _LPC_ORDER + 1], telephone_energies, _TELEPHONE_CENTRES_HZ),
}
