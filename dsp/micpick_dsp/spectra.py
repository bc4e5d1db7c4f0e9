"""Short-time spectra and mel filter-bank energies."""

from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from numpy.typing import NDArray

from micpick_dsp.types import RATE, Features, Signal, Spectrum

FRAME = 160
"""Samples from one analysis frame to the next: 10 ms."""
FRAMES_PER_S = RATE // FRAME
WINDOW = 400  # 25 ms, as is usual for speech: a few pitch periods, within one phone
# Mel bands, as envelope variance uses them (Wolf 2013, eq. 3.6 to 3.8). More would resolve single
# harmonics, and each channel's history grows with them.
BANDS = 20

FFT_SIZE = 512  # the first power of two that holds WINDOW
HOP = 128  # a quarter of that: more overlap hides a changing gain better, and costs more
BIN_HZ = np.fft.rfftfreq(FFT_SIZE, 1 / RATE)

# The FFT is fast at these times a power of two; they lie close enough for little padding.
_ODD_FACTORS: list[int] = [3**threes * 5**fives for threes in range(8) for fives in range(6)]
_ANALYSIS = np.hanning(WINDOW).astype(np.float32)
_ANALYSIS /= np.sqrt(np.square(_ANALYSIS).sum() * FFT_SIZE / 2)


def to_frames(seconds: float) -> int:
    return round(seconds * FRAMES_PER_S)


def fast_size(least: int) -> int:
    """The first length from `least` on that has no prime factor above 5."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in _ODD_FACTORS)


def rfft(x: NDArray[Any], size: int | None = None) -> NDArray[Any]:
    """Along the last axis, in the precision of `x`."""
    # With no `norm` NumPy works in double precision, which takes up to five times as long.
    spectrum = np.fft.rfft(x, size, norm="forward")
    spectrum *= size or x.shape[-1]
    return spectrum


def irfft(spectrum: NDArray[Any], size: int) -> NDArray[Any]:
    return np.fft.irfft(spectrum, size)


@cache
def cosine_transform(bands: int = BANDS) -> Features:
    """(coefficients, bands) the orthonormal matrix from log energies to cepstra."""
    waves = np.cos(np.outer(np.arange(bands), np.arange(bands) + 0.5) * np.pi / bands)
    return np.asarray(waves / np.linalg.norm(waves, axis=1, keepdims=True), np.float32)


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
    parts = np.fft.rfft(padded, norm="forward").view(np.float32)
    energies: Features = (np.square(parts, out=parts) @ _mel_weights()).swapaxes(-1, -2)
    return energies


@cache
def _mel_weights() -> Features:
    """(2 * bins, BANDS) for the squared real and imaginary parts of a spectrum of means."""
    return np.ascontiguousarray(mel_filters().T.repeat(2, axis=0) * FFT_SIZE**2)


def power(spectrum: Spectrum) -> Features:
    return np.square(spectrum.real) + np.square(spectrum.imag)


def decibels(energy: float) -> float:
    return 10 * float(np.log10(max(energy, 1e-12)))


@cache
def hann(size: int) -> Signal:
    return np.hanning(size + 1)[:-1].astype(np.float32)


def stft(audio: Signal, hop: int = HOP, size: int = FFT_SIZE) -> Spectrum:
    """(..., samples) to (..., bins, frames); `hop` divides half of `size`."""
    padding = (size - hop, size - hop + -audio.shape[-1] % hop)
    padded = np.pad(audio, [(0, 0)] * (audio.ndim - 1) + [padding])
    frames = sliding_window_view(padded, size, axis=-1)[..., ::hop, :]
    return np.asarray(rfft(frames * hann(size)), np.complex64).swapaxes(-1, -2)


def istft(spectrum: Spectrum, samples: int, hop: int = HOP) -> Signal:
    """(bins, frames) back to (samples,)."""
    size = 2 * (len(spectrum) - 1)
    overlap = size // hop
    frames = (irfft(spectrum.T, size) * hann(size)).reshape(-1, overlap, hop)
    total = np.zeros((len(frames) + overlap - 1, hop), np.float32)
    for part in range(overlap):
        total[part : part + len(frames)] += frames[:, part]
    total /= np.square(hann(size)).reshape(overlap, hop).sum(axis=0)
    return total.ravel()[size - hop :][:samples]
