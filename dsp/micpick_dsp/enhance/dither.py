"""Spectrally selective dithering: fill the holes that a lossy codec leaves in the spectrum."""

import numpy as np

from micpick_dsp.spectra import FFT_SIZE, irfft, istft, power, rfft, stft
from micpick_dsp.types import Features, Flags, Signal, Spectrum

_HOP = 256  # half a window, the least overlap that resynthesis needs
_ORDER = 10  # of the predictor: enough for the formants, too low to follow a hole
_BAND_BINS = 4  # narrower bands are flat by chance; wider ones miss a small hole
_SMOOTHNESS = 0.15  # higher adds noise to sound that is intact; lower leaves holes unfilled


def _envelope(spectrum: Spectrum) -> Features:
    """The magnitude of each frame's linear-prediction filter; (bins, frames) in and out."""
    lags = irfft(power(spectrum).T.astype(np.float64), FFT_SIZE)[:, : _ORDER + 1]
    lags[:, 0] = lags[:, 0] * (1 + 1e-5) + 1e-20
    toeplitz = np.abs(np.subtract.outer(np.arange(_ORDER), np.arange(_ORDER)))
    predictor = np.linalg.solve(lags[:, toeplitz], lags[:, 1:, None])[..., 0]
    error = np.maximum(lags[:, 0] - (predictor * lags[:, 1:]).sum(axis=1), 1e-20)
    inverse = np.abs(rfft(np.pad(-predictor, ((0, 0), (1, 0)), constant_values=1), FFT_SIZE))
    return np.asarray(np.sqrt(error) / inverse.T, np.float32)


def _holes(excitation: Features) -> Flags:
    """Bands of 125 Hz in which the excitation, noisy by nature, is a flat line."""
    steps = np.diff(excitation, axis=0).reshape(-1, _BAND_BINS, excitation.shape[1])
    flat = np.sqrt(np.square(steps).sum(axis=1)) < _SMOOTHNESS
    return np.pad(flat.repeat(_BAND_BINS, axis=0), ((1, 0), (0, 0)))


def dither(audio: Signal) -> Signal:
    """(samples,) with noise in its holes, as strong as the rest of each frame's excitation."""
    spectrum = stft(audio, _HOP)
    envelope = _envelope(spectrum)
    excitation = np.asarray(np.abs(spectrum) / envelope, np.float32)
    holes = _holes(excitation)
    gain = (excitation * ~holes).sum(axis=0) / np.maximum((~holes).sum(axis=0), 1)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(spectrum.shape))
    patched = spectrum + holes * gain * envelope * phases
    return istft(patched.astype(np.complex64), len(audio), _HOP)
