"""Dereverberation by weighted prediction error (Nakatani et al. 2010).

Late reverberation is the part of a frame that can be predicted from well before it.
"""

import numpy as np

from micpick_dsp.spectra import istft, stft
from micpick_dsp.types import Features, Signal, Spectrum

_HOP = 256  # 16 ms, so that a delay of two frames spares the direct sound and early echo
# Taps over all channels. More reach later echo, but one utterance is too little to fit them to.
_WEIGHTS = 24
_BINS_AT_ONCE = 8  # keeps the stacked past in the processor's cache


def wpe(observed: Spectrum, taps: int, delay: int, iterations: int, loading: float) -> Spectrum:
    """(bins, channels, frames) in and out.

    Args:
        loading: Added to the diagonal, relative to its mean. One utterance is little to fit
            so many weights to; without it they remove speech as well.
    """
    bins, channels, frames = observed.shape
    size, estimate = channels * taps, np.empty_like(observed)
    identity = np.eye(size, dtype=np.float32)
    # In real and imaginary planes the covariance is symmetric, which halves the work.
    lead = delay + taps - 1
    buffer = np.zeros((_BINS_AT_ONCE, 2, channels, lead + frames), np.float32)
    for first in range(0, bins, _BINS_AT_ONCE):
        block = slice(first, first + _BINS_AT_ONCE)
        planes = (padded := buffer[: bins - first])[..., lead:]
        planes[:, 0], planes[:, 1] = observed[block].real, observed[block].imag
        past = [padded[..., tap : tap + frames] for tap in range(taps)]
        stacked = np.concatenate([*past, planes], axis=2)
        stacked = stacked.reshape(len(stacked), -1, frames)
        clean = present = planes.reshape(len(stacked), -1, frames)
        for _ in range(iterations):
            variance = np.square(clean).sum(axis=1, keepdims=True) / channels
            variance += variance.max(axis=2, keepdims=True) * 1e-6 + 1e-20
            products = _hermitian_products(stacked * variance**-0.5)
            covariance = products[:, :size, :size]
            scale = np.trace(covariance, axis1=1, axis2=2).real / size
            covariance += identity * (scale * loading + 1e-10)[:, None, None]
            weights = np.linalg.solve(covariance, products[:, :size, size:]).swapaxes(1, 2)
            mixing = np.zeros((len(stacked), 2, channels, 2, size + channels), np.float32)
            mixing[:, 0, :, 0, :size] = mixing[:, 1, :, 1, :size] = weights.real
            mixing[:, 0, :, 1, :size], mixing[:, 1, :, 0, :size] = weights.imag, -weights.imag
            clean = present - mixing.reshape(len(stacked), 2 * channels, -1) @ stacked
        estimate[block].real, estimate[block].imag = np.split(clean, 2, axis=1)
    return estimate


def _hermitian_products(planes: Features) -> Spectrum:
    """X Xᴴ, where (bins, 2 * rows, frames) holds the real parts of X and then the imaginary."""
    rows, products = planes.shape[1] // 2, planes @ planes.swapaxes(1, 2)
    result = np.empty((len(planes), rows, rows), np.complex64)
    result.real = products[:, :rows, :rows] + products[:, rows:, rows:]
    result.imag = products[:, rows:, :rows] - products[:, :rows, rows:]
    return result


def dereverberate(audio: Signal) -> Signal:
    """(channels, samples), lined up, in and out. Fewer channels each get a longer filter."""
    observed = np.stack([stft(samples, _HOP) for samples in audio], axis=1)
    clean = wpe(observed, max(_WEIGHTS // len(audio), 1), delay=2, iterations=3, loading=1e-4)
    return np.stack([istft(spectrum, audio.shape[1], _HOP) for spectrum in clean.swapaxes(0, 1)])
