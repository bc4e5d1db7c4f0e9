"""Statistical linear approximation (SLA): clean speech's Gaussians, moved to where noise puts them.

Static features of speech x, through a channel h and in noise n, are y = x + h + C f(C⁺(n - x - h)),
where C is the front's transform and f(u) = log(1 + e^(a u)) / a. `linearize` gives a line for f
around each Gaussian. With its slopes in F = C diag(f') C⁺ and G = I - F, y is G (x + h) + F n and a
constant, and the differences in time are G Δx + F Δn.
"""

from dataclasses import dataclass, replace

import numpy as np

from micpick_dsp.enhance.compensation import Line, linearize
from micpick_dsp.types import Features, Indices
from micpick_models.gaussian.fronts import Front
from micpick_models.gaussian.mixtures import Mixtures, moments
from micpick_models.search.compiling import compiled_loosely

_ROUNDS = 2  # of EM. The quiet frames are a close first guess, and each round moves all Gaussians
# Speech and noise add up as this power of their energies: at 1 they would never be in phase.
_EXPONENT = 0.5
_LEAST_SPEECH = 0.01  # of the energy in a band
# The frames that are taken for noise. More take in speech, and fewer give an unsteady variance.
_QUIET_SHARE, _QUIET_FRAMES = 0.2, 15
# Of a band's speech. The training speech has such noise itself, and to add it again does harm.
_KNOWN_NOISE = np.log(10 ** (-10 / 10))
_NOISE_PRIOR, _CHANNEL_PRIOR = 1.0, 1000.0  # precisions: of a step, and of no channel at all
_LEAST_VARIANCE = 0.15  # of the clean Gaussian's, however steady the noise


@dataclass(frozen=True)
class Environment:
    """`noise` and `channel` are (statics,); `noise_variances` has those of the differences too."""

    noise: Features
    noise_variances: Features
    channel: Features


def corrupted(clean: Mixtures, front: Front, around: Environment, order: int) -> Mixtures:
    return _carried(clean, front, around, order)[0]


def _carried(
    clean: Mixtures, front: Front, around: Environment, order: int
) -> tuple[Mixtures, Features]:
    """And F, which is (gaussians, statics, statics)."""
    size = len(front.transform)
    shape = clean.log_weights.size, -1, size
    means, variances = clean.means.reshape(shape), clean.variances.reshape(shape)
    line = _line(means[:, 0], variances[:, 0], front, around, order)
    outer = (front.inverse[:, :, None] * front.transform.T[:, None]).reshape(-1, size * size)
    by_noise = (line.slope @ outer).reshape(-1, size, size)
    moved, spread = _through(by_noise, means, variances, around.noise_variances.reshape(-1, size))
    moved[:, 0] = means[:, 0] + around.channel + line.mean @ front.transform.T
    spread[:, 0] += line.residual @ np.square(front.transform).T
    np.maximum(spread, _LEAST_VARIANCE * variances, out=spread)
    shape = clean.means.shape
    return Mixtures(clean.log_weights, moved.reshape(shape), spread.reshape(shape)), by_noise.mT


@compiled_loosely
def _through(
    by_noise: Features, means: Features, variances: Features, noise_variances: Features
) -> tuple[Features, Features]:
    """G means, and the variances of G x + F n.

    Args:
        by_noise: (gaussians, statics, statics) F, transposed.
        means, variances: (gaussians, blocks, statics)
    """
    moved, spread = means.copy(), variances.copy()
    for gaussian, slopes in enumerate(by_noise):
        for block in range(means.shape[1]):
            for source in range(len(slopes)):
                mean, variance = means[gaussian, block, source], variances[gaussian, block, source]
                both = variance + noise_variances[block, source]
                spread[gaussian, block, source] -= 2 * slopes[source, source] * variance
                for target in range(len(slopes)):
                    moved[gaussian, block, target] -= slopes[source, target] * mean
                    spread[gaussian, block, target] += slopes[source, target] ** 2 * both
    return moved, spread


def _line(
    means: Features, variances: Features, front: Front, around: Environment, order: int
) -> Line:
    gap = (around.noise - around.channel - means) @ front.inverse.T
    spread = (variances + around.noise_variances[: len(around.noise)]) @ np.square(front.inverse).T
    line = linearize(_EXPONENT * gap, _EXPONENT**2 * spread, order)
    return Line(line.mean / _EXPONENT, line.slope, line.residual / _EXPONENT**2)


def _quietest(levels: Features) -> Indices:
    return np.argsort(levels)[: max(int(_QUIET_SHARE * len(levels)), _QUIET_FRAMES)].astype(
        np.int32
    )


def subtracted(energies: Features) -> Features:
    """(frames, BANDS) less the noise. A gain that is set by these leaves little channel to find."""
    noise = energies[_quietest(np.log(energies + np.float32(1e-30)).sum(axis=1))].mean(axis=0)
    return np.asarray(np.maximum(energies - noise, _LEAST_SPEECH * energies))


def is_noisy(logs: Features) -> bool:
    """In any band of `normalized` energies. One that a telephone cuts off holds only noise."""
    return bool(logs[_quietest(logs.sum(axis=1))].mean(axis=0).max() > _KNOWN_NOISE)


def estimate(features: Features, background: Mixtures, front: Front, order: int) -> Environment:
    """From an utterance's (frames, dimensions): by EM, starting from its quietest frames."""
    size = len(front.transform)
    quiet = features[_quietest(features[:, :size] @ front.inverse.mean(axis=0))]
    around = Environment(quiet[:, :size].mean(axis=0), quiet.var(axis=0), np.zeros(size, "f4"))
    given, priors = moments(features), np.repeat([_NOISE_PRIOR, _CHANNEL_PRIOR], size)
    for _ in range(_ROUNDS):
        noisy, by_noise = _carried(background, front, around, order)
        sums = noisy.shares(features, 0).T @ given
        # One Gauss-Newton step on noise and channel together.
        slopes = np.concatenate([by_noise, np.eye(size, dtype=np.float32) - by_noise], axis=2)
        precisions = 1 / noisy.variances[0, :, :size]
        errors = (sums[:, 1 : size + 1] - sums[:, :1] * noisy.means[0, :, :size]) * precisions
        slopes, weights = slopes.reshape(-1, 2 * size), (sums[:, :1] * precisions).ravel()
        pull = errors.ravel() @ slopes - priors * np.r_[np.zeros(size), around.channel]
        step = np.linalg.solve(slopes.T * weights @ slopes + np.diag(priors), pull).astype("f4")
        around = replace(
            around, noise=around.noise + step[:size], channel=around.channel + step[size:]
        )
    return around
