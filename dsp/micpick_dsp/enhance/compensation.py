"""MMSE compensation of noise and channel in the log-mel domain.

Clean speech x, heard through a channel h in noise n, gives y = x + h + f(n - x - h), where
f(u) = log(1 + e^u). Each Gaussian of a clean-speech mixture is carried through f by statistical
linear approximation (SLA), n and h are fitted by EM, and the expected f becomes a spectral gain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from micpick_dsp.mixture import GaussianMixture
from micpick_dsp.spectra import BIN_HZ, band_edges_hz, istft, mel_filters, power, stft
from micpick_dsp.types import Scores, Signal, Spectrum

# The clean-speech mixture is trained on these features; to change them, train it again.
_HOP = 256
_BANDS = 32
_ROUNDS = 4  # of EM. Each costs a pass over all Gaussians; fewer stay near the first guess
# A lower floor removes more noise, and more of the weak speech with it.
_LEAST_LOG_GAIN = np.log(10 ** (-12 / 10))
# A wider limit evens out more colouring, and amplifies the noise in bands that have no speech.
_MOST_CHANNEL = np.log(10 ** (6 / 10))


@dataclass(frozen=True)
class Line:
    """f(u) as `mean + slope (u - E u)`, and the variance that this leaves unexplained."""

    mean: NDArray[Any]
    slope: NDArray[Any]
    residual: NDArray[Any]


def linearize(mean: NDArray[Any], variance: NDArray[Any], order: int) -> Line:
    """The least-squares line through f's Taylor series of `order` 1 to 3, for Gaussian u.

    Order 1 is the tangent: the vector Taylor series. In terms of Hermite polynomials of u, the
    square adds to the mean, the cube to the slope, and each leaves an orthogonal rest.
    """
    first = 0.5 * (1 + np.tanh(mean / 2))
    second = first * (1 - first) * (order >= 2)
    third = second * (1 - 2 * first) * (order >= 3)
    return Line(
        mean=np.maximum(mean, 0) - np.log(np.maximum(first, 1 - first)) + second * variance / 2,
        slope=np.clip(first + third * variance / 2, 0, 1),
        residual=second**2 * variance**2 / 2 + third**2 * variance**3 / 6,
    )


def log_mel(spectrum: Spectrum) -> Scores:
    """(frames, bands) of (bins, frames), relative to the mean energy."""
    energies = (mel_filters(_BANDS) @ power(spectrum)).T.astype(np.float64)
    return np.asarray(np.log(energies / (energies.mean() + 1e-30) + 1e-7), np.float64)


def speech_features(audio: Signal) -> Scores:
    """What the clean-speech mixture is trained on."""
    return log_mel(stft(audio, _HOP))


def estimate(heard: Scores, clean: GaussianMixture, order: int) -> tuple[Scores, Scores, Scores]:
    """From (frames, bands): the noise's mean, the channel, and each frame's expected f."""
    quiet = heard[heard.mean(axis=1) <= np.quantile(heard.mean(axis=1), 0.15)]
    noise, noise_variance = quiet.mean(axis=0), quiet.var(axis=0) + 0.02
    channel = np.zeros_like(noise)
    for remaining in reversed(range(_ROUNDS + 1)):
        line = linearize(noise - clean.means - channel, clean.variances + noise_variance, order)
        by_noise, by_speech = line.slope, 1 - line.slope
        means = clean.means + channel + line.mean
        variances = by_speech**2 * clean.variances + by_noise**2 * noise_variance + line.residual
        shares, _ = GaussianMixture(clean.weights, means, variances).assign(heard)
        if remaining:
            # One Gauss-Newton step each; the constant keeps a band with no evidence in place.
            counts = shares.sum(axis=0)[:, None]
            errors = (shares.T @ heard - counts * means) / variances
            noise = noise + _step(by_noise, errors, counts / variances)
            channel = channel + _step(by_speech, errors, counts / variances)
    return noise, channel, shares @ line.mean


def _step(slope: Scores, errors: Scores, precisions: Scores) -> Scores:
    step = (slope * errors).sum(axis=0) / ((slope**2 * precisions).sum(axis=0) + 1)
    return np.asarray(np.clip(step, -2, 2))


def compensate(audio: Signal, clean: GaussianMixture, order: int) -> Signal:
    """(samples,) with the noise turned down and the channel's colouring evened out."""
    spectrum = stft(audio, _HOP)
    _, channel, excess = estimate(log_mel(spectrum), clean, order)
    colouring = np.clip(channel - np.median(channel), -_MOST_CHANNEL, _MOST_CHANNEL)
    log_gains = np.maximum(-excess, _LEAST_LOG_GAIN) - colouring
    centres_hz = band_edges_hz(_BANDS)[1:-1]
    to_bins = np.array([np.interp(BIN_HZ, centres_hz, row) for row in np.eye(_BANDS)])
    gains = np.exp(log_gains @ to_bins / 2).T.astype(np.float32)
    return istft(spectrum * gains, len(audio), _HOP)
