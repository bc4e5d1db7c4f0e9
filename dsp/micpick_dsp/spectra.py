"""Short-time spectra and mel filter-bank energies."""

from functools import cache

import numpy as np
import scipy  # loads scipy.fft, which takes half a second, only at its first use
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from micpick_dsp.types import RATE, Features, Signal, Spectrum

FRAME = 160
"""Samples from one analysis frame to the next: 10 ms."""
FRAMES_PER_S = RATE // FRAME
WINDOW = 400
BANDS = 20

FFT_SIZE = 512
HOP = 128
BIN_HZ = np.fft.rfftfreq(FFT_SIZE, 1 / RATE)

_ANALYSIS = np.hanning(WINDOW).astype(np.float32)
_ANALYSIS /= np.sqrt(np.square(_ANALYSIS).sum() * FFT_SIZE / 2)


def to_frames(seconds: float) -> int:
    return round(seconds * FRAMES_PER_S)


def band_edges_hz(bands: int = BANDS) -> Features:
    """(bands + 2,) corners of the triangular filters; `[1:-1]` are their centres."""
    mels = np.linspace(np.log1p(64 / 700), np.log1p(RATE / 2 / 700), bands + 2)
    return np.asarray(700 * np.expm1(mels), np.float32)


@cache
def mel_filters(bands: int = BANDS) -> Features:
    """(bands, bins)"""
    edges = band_edges_hz(bands)
    return np.array([np.interp(BIN_HZ, edges[k : k + 3], (0, 1, 0)) for k in range(bands)], "f4")


def band_energies(audio: Signal) -> Features:
    """Mel energies of 25 ms windows each 10 ms; a frame's bands add up to its mean square.

    Args:
        audio: (..., samples)

    Returns:
        (..., BANDS, frames)
    """
    if audio.shape[-1] < WINDOW:
        audio = np.pad(audio, [(0, 0)] * (audio.ndim - 1) + [(0, WINDOW - audio.shape[-1])])
    # This runs ten times a second for each device, so it spares the checks and copies it can.
    shape = (*audio.shape[:-1], (audio.shape[-1] - WINDOW) // FRAME + 1)
    strides = (*audio.strides[:-1], FRAME * audio.strides[-1], audio.strides[-1])
    padded = np.zeros((*shape, FFT_SIZE), np.float32)
    np.multiply(as_strided(audio, (*shape, WINDOW), strides), _ANALYSIS, out=padded[..., :WINDOW])
    spectra = scipy.fft.rfft(padded)
    energies: Features = (power(spectra) @ mel_filters().T).swapaxes(-1, -2)
    return energies


def power(spectrum: Spectrum) -> Features:
    return np.square(spectrum.real) + np.square(spectrum.imag)


def decibels(energy: float) -> float:
    return 10 * float(np.log10(max(energy, 1e-12)))


@cache
def _hann(size: int) -> Signal:
    return np.hanning(size + 1)[:-1].astype(np.float32)


def stft(audio: Signal, hop: int = HOP, size: int = FFT_SIZE) -> Spectrum:
    """(..., samples) to (..., bins, frames); `hop` divides half of `size`."""
    padding = (size - hop, size - hop + -audio.shape[-1] % hop)
    padded = np.pad(audio, [(0, 0)] * (audio.ndim - 1) + [padding])
    frames = sliding_window_view(padded, size, axis=-1)[..., ::hop, :]
    return np.asarray(scipy.fft.rfft(frames * _hann(size)), np.complex64).swapaxes(-1, -2)


def istft(spectrum: Spectrum, samples: int, hop: int = HOP) -> Signal:
    """(bins, frames) back to (samples,)."""
    size = 2 * (len(spectrum) - 1)
    overlap = size // hop
    frames = (scipy.fft.irfft(spectrum.T, size) * _hann(size)).reshape(-1, overlap, hop)
    total = np.zeros((len(frames) + overlap - 1, hop), np.float32)
    for part in range(overlap):
        total[part : part + len(frames)] += frames[:, part]
    total /= np.square(_hann(size)).reshape(overlap, hop).sum(axis=0)
    return total.ravel()[size - hop :][:samples]
