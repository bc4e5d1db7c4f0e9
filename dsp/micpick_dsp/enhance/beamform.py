"""Beamformers for microphones at unknown places. The first channel is the reference."""

import numpy as np

from micpick_dsp.spectra import istft, power, stft
from micpick_dsp.types import Signal

_HOP = 256  # half a window; more overlap gives more frames to work on, but little that is new


def delay_and_sum(audio: Signal) -> Signal:
    """Mean of lined-up (channels, samples), each weighted by its likeness to the first."""
    likeness = np.maximum(audio @ audio[0], 0) + np.float32(1e-20)
    return np.asarray(likeness / likeness.sum() @ audio, np.float32)


def mvdr(audio: Signal) -> Signal:
    """Minimum-variance distortionless response (Souden et al. 2010) of (channels, samples).

    The mask counts as speech what stands above each frequency's steady background.
    """
    observed = np.ascontiguousarray(stft(audio, _HOP).swapaxes(0, 1))
    energy = power(observed).mean(axis=1, keepdims=True)
    background = 2 * np.quantile(energy, 0.25, axis=2, keepdims=True).astype(np.float32) + 1e-20
    mask = 1 - 1 / (1 + np.square(np.minimum(energy / (2 * background), 1e6)))
    transposed = observed.conj().swapaxes(1, 2)
    speech = (observed * mask) @ transposed / (mask.sum(axis=2, keepdims=True) + 1e-9)
    noise = (observed * (1 - mask)) @ transposed / ((1 - mask).sum(axis=2, keepdims=True) + 1e-9)
    scale = np.trace(noise, axis1=1, axis2=2).real[:, None, None]
    ratio = np.linalg.solve(noise + np.eye(len(audio)) * (scale * 1e-3 + 1e-20), speech)
    weights = ratio[:, :, 0] / (np.trace(ratio, axis1=1, axis2=2)[:, None] + 1e-12)
    beam = (weights.conj()[:, None].astype(np.complex64) @ observed)[:, 0]
    return istft(beam, audio.shape[1], _HOP)
