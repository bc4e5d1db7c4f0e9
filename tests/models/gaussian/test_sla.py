import numpy as np
import pytest
from numpy.polynomial import hermite_e
from scipy.linalg import block_diag

from micpick_models.gaussian import sla
from micpick_models.gaussian.fronts import FRONTS, Front
from micpick_models.gaussian.mixtures import Mixtures

A = sla._EXPONENT


def plain_line(mean, variance, order):
    """By quadrature: the least-squares line through the Taylor series of log(1 + e^(A u)) / A."""
    s = 1 / (1 + np.exp(-A * mean))
    terms = [np.logaddexp(0, A * mean) / A, s, A * s * (1 - s) / 2]
    terms.append(A**2 * s * (1 - s) * (1 - 2 * s) / 6)
    nodes, weights = hermite_e.hermegauss(8)
    u, weights = nodes[:, None] * variance**0.5, weights / weights.sum()
    f = sum(term * u**power for power, term in enumerate(terms[: order + 1]))
    level, slope = weights @ f, weights @ (f * u) / variance
    return level, slope, weights @ (f - level - slope * u) ** 2


@pytest.mark.parametrize("features", ["mfcc", "ff"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_each_gaussian_moves_as_the_matrix_equations_say(features, order, mixtures, rng):
    front = FRONTS[features]
    size, forth, back = len(front.transform), front.transform, front.inverse
    clean = mixtures(2, 3, 3 * size)
    parts = rng.normal(0, 2, size), rng.uniform(0.3, 1, 3 * size), rng.normal(0, 0.5, size)
    around = sla.Environment(*(part.astype("f4") for part in parts))
    noisy = sla.corrupted(clean, front, around, order)
    for at in np.ndindex(2, 3):
        mean, variances = clean.means[at], clean.variances[at]
        gap = back @ (around.noise - mean[:size] - around.channel)
        spread = np.diag(back @ np.diag((variances + around.noise_variances)[:size]) @ back.T)
        level, slope, residual = plain_line(gap, spread, order)
        f = block_diag(*[forth @ np.diag(slope.clip(0, 1)) @ back] * 3)
        g = np.eye(3 * size) - f
        means = np.r_[mean[:size] + around.channel + forth @ level, (g @ mean)[size:]]
        covariance = g @ np.diag(variances) @ g.T + f @ np.diag(around.noise_variances) @ f.T
        covariance[:size, :size] += forth @ np.diag(residual) @ forth.T
        assert np.allclose(noisy.means[at], means, atol=2e-3)
        floored = np.maximum(np.diag(covariance), sla._LEAST_VARIANCE * variances)
        assert np.allclose(noisy.variances[at], floored, rtol=2e-3)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_noise_and_channel_are_found_from_an_utterance(order, mixtures, drawn, rng):
    front, model = Front(np.eye(4, dtype="f4")), mixtures(1, 8, 12)
    model.means[0, :, :4] += np.array([-25, -25, 0, 2, 4, 6, 8, 10])[:, None]
    model = Mixtures(model.log_weights, model.means, model.variances / 4)
    heard = drawn(model, np.zeros(20_000, int))
    noise, channel = np.array([0, 1, -2, 2]), np.array([1, -1, 0.5, 0])
    added = rng.normal(noise, 0.5, (len(heard), 4))
    heard[:, :4] = np.logaddexp(A * (heard[:, :4] + channel), A * added) / A
    found = sla.estimate(heard, model, front, order)
    assert np.abs(found.noise - noise).max() < 0.2
    assert np.abs(found.channel - channel).max() < 0.3
