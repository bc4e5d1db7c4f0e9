from itertools import groupby, pairwise, product

import numpy as np
import pytest

from micpick_models.gaussian.training import discriminative, likelihood
from micpick_models.gaussian.training.discriminative import CRITERIA, Bigram, rivals


def every_path(likelihoods, bigram):
    """All (paths, frames) states, and the chance of each."""
    frames, count = likelihoods.shape
    moves = np.zeros((count, count))
    moves[np.repeat(range(count), np.diff(bigram.first)), bigram.targets] = bigram.chances
    paths = np.array([*product(range(count), repeat=frames)])
    chances = likelihoods[range(frames), paths].prod(axis=1)
    chances = chances * np.prod([moves[a, b] for a, b in pairwise(paths.T)], axis=0)
    return paths, chances / chances.sum()


def test_forward_and_backward_equal_a_sum_over_every_path(rng):
    bigram = Bigram.of(np.array([0, 0, 1, 2, 0, 2, 2, 1, 2, 0]), 3)
    likelihoods, correct = rng.uniform(0.1, 1, (6, 3)), rng.integers(2, size=(6, 3))
    paths, chances = every_path(likelihoods, bigram)
    accuracies = correct[range(6), paths].sum(axis=1)
    passes = np.eye(3)[paths].T
    occupancy, gains = rivals(likelihoods.astype("f4"), correct.astype("f4"), bigram)
    assert np.allclose(occupancy.T, passes @ chances, atol=1e-5)
    assert np.allclose(gains.T, passes @ (chances * (accuracies - accuracies @ chances)), atol=1e-5)


def test_a_transcripts_own_paths_are_all_timings_of_its_states(rng):
    likelihoods, right = rng.uniform(0.1, 1, (5, 3)).astype("f4"), np.array([2, 2, 0, 2, 2], "i4")
    paths = np.array(
        [p for p in product(range(3), repeat=5) if [s for s, _ in groupby(p)] == [2, 0, 2]]
    )
    chances = likelihoods[range(5), paths].prod(axis=1)
    expected = np.eye(3)[paths].T @ chances / chances.sum()
    assert np.allclose(discriminative.own_paths(likelihoods, right).T, expected, atol=1e-5)


def test_an_update_is_extended_baum_welch(mixtures, rng):
    old, likeliest = mixtures(1, 1, 2), mixtures(1, 1, 2)
    said, rival = rng.normal(old.means[0, 0], 1, (900, 2)), rng.normal(old.means[0, 0], 1, (800, 2))
    sums = np.array([[[np.r_[len(x), x.sum(0), (x**2).sum(0)]]] for x in (said, rival)])
    new = discriminative.updated(old, likeliest, sums, np.zeros(2))
    d, tau = discriminative._DAMPING * 800, discriminative._PRIOR_FRAMES
    count = 900 - 800 + tau + d
    mean = (said.sum(0) - rival.sum(0) + tau * likeliest.means + d * old.means) / count
    square = (said**2).sum(0) - (rival**2).sum(0) + d * (old.variances + old.means**2)
    square += tau * (likeliest.variances + likeliest.means**2)
    assert np.allclose(new.means, mean, atol=1e-4)
    assert np.allclose(new.variances, square / count - mean**2, atol=1e-4)


def test_variances_stay_positive_however_strong_the_rivals(mixtures):
    old = mixtures(1, 1, 1)
    sums = np.array([[[[1.0, 0, 1]]], [[[500, 5000, 90_000]]]])
    assert discriminative.updated(old, old, sums, np.zeros(1)).variances.min() > 0.1


@pytest.mark.parametrize("criterion", CRITERIA)
def test_training_tells_apart_states_that_one_gaussian_fits_badly(criterion, mixtures, drawn, rng):
    right = rng.integers(3, size=2000).repeat(4)
    frames = drawn(mixtures(3, 4, 6), right)
    states = likeliest = likelihood.estimate(frames, right, 3, 1)
    utterances = [*zip(np.split(frames, 20), np.split(right, 20), strict=True)]

    def sureness(model):
        scores = model.scores(frames) * discriminative._SCALE
        likelihoods = np.exp(scores - scores.max(axis=1, keepdims=True))
        occupancy, _ = rivals(likelihoods, likelihoods, Bigram.of(right, 3))
        return occupancy[range(len(right)), right].mean()

    found = [sureness(states)]
    for _ in range(3):
        sums = discriminative.counted(states, utterances, np.arange(3), CRITERIA[criterion])
        states = discriminative.updated(states, likeliest, sums, np.full(6, 0.01))
        found.append(sureness(states))
    assert all(later > earlier for earlier, later in pairwise(found))
