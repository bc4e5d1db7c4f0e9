import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import norm


def test_scores_and_shares_are_those_of_the_densities(mixtures, rng):
    model, frames = mixtures(5, 3, 4), rng.normal(0, 2, (150, 4)).astype("f4")
    densities = norm.logpdf(frames[:, None, None], model.means, model.variances**0.5)
    joint, states = densities.sum(axis=3) + model.log_weights, rng.integers(5, size=150)
    assert np.allclose(model.scores(frames), logsumexp(joint, axis=2), atol=1e-3)
    assert np.allclose(model.scores(frames, np.array([4, 1])), model.scores(frames)[:, [4, 1]])
    assert np.allclose(model.shares(frames, 2), softmax(joint[:, 2], axis=1), atol=1e-4)
    own = joint[np.arange(150), states]
    assert np.allclose(model.shares(frames, states), softmax(own, axis=1), atol=1e-4)


def test_statistics_are_those_of_its_frames(mixtures, drawn):
    frames = drawn(model := mixtures(1, 3, 4), np.zeros(50_000, int))
    assert np.allclose(model.statistics()[:, 0], [frames.mean(0), frames.std(0)], atol=0.05)
