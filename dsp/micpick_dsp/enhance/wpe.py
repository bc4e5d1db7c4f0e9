"""Dereverberation by weighted prediction error (Nakatani et al. 2010).

Late reverberation is the part of a frame that can be predicted from well before it.
"""

import numpy as np

from micpick_dsp.spectra import istft, power, stft
from micpick_dsp.types import Signal, Spectrum

_HOP = 256
_WEIGHTS = 24
_BINS_AT_ONCE = 16  # keeps the stacked past in the processor's cache


def wpe(observed: Spectrum, taps: int, delay: int, iterations: int, loading: float) -> Spectrum:
    """(bins, channels, frames) in and out.

    Args:
        loading: Added to the diagonal, relative to its mean. One utterance is little to fit
            so many weights to; without it they remove speech as well.
    """
    bins, channels, frames = observed.shape
    estimate = np.empty_like(observed)
    padded = np.pad(observed, ((0, 0), (0, 0), (delay + taps - 1, 0)))
    identity = np.eye(channels * taps, dtype=np.float32)
    for first in range(0, bins, _BINS_AT_ONCE):
        block = slice(first, first + _BINS_AT_ONCE)
        present = clean = observed[block]
        past = np.concatenate([padded[block, :, tap : tap + frames] for tap in range(taps)], axis=1)
        past_h, present_h = past.conj().swapaxes(1, 2), present.conj().swapaxes(1, 2)
        for _ in range(iterations):
            variance = power(clean).mean(axis=1, keepdims=True)
            weighted = past * (1 / (variance + variance.max(axis=2, keepdims=True) * 1e-6 + 1e-20))
            covariance = weighted @ past_h
            scale = np.trace(covariance, axis1=1, axis2=2).real / len(identity)
            covariance += identity * (scale * loading + 1e-10)[:, None, None]
            weights = np.linalg.solve(covariance, weighted @ present_h)
            clean = present - weights.conj().swapaxes(1, 2) @ past
        estimate[block] = clean
    return estimate


def dereverberate(audio: Signal) -> Signal:
    """(channels, samples), lined up, in and out. Fewer channels each get a longer filter."""
    observed = np.ascontiguousarray(stft(audio, _HOP).swapaxes(0, 1))
    clean = wpe(observed, max(_WEIGHTS // len(audio), 1), delay=2, iterations=3, loading=1e-4)
    return np.stack([istft(spectrum, audio.shape[1], _HOP) for spectrum in clean.swapaxes(0, 1)])
