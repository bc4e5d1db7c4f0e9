from dataclasses import replace

import numpy as np
import pytest
from scipy.special import log_softmax

from micpick_models.gaussian.mixtures import moments
from micpick_models.gaussian.training import subspace
from micpick_models.gaussian.training.likelihood import estimate
from micpick_models.gaussian.training.subspace import Subspace

STATES, GAUSSIANS, DIMENSIONS, SIZE = 12, 3, 2, 3


@pytest.fixture
def truth(rng):
    vectors = np.c_[np.ones(STATES), rng.normal(0, 0.6, (STATES, SIZE - 1))]
    to_means = rng.normal(0, [5, 1, 1], (GAUSSIANS, DIMENSIONS, SIZE))
    variances = rng.uniform(0.5, 1, (GAUSSIANS, DIMENSIONS))
    return Subspace(vectors, to_means, rng.normal(0, 0.5, (GAUSSIANS, SIZE)), variances)


def test_a_state_is_its_vector_through_the_shared_matrices(truth):
    model = truth.mixtures()
    for state, vector in enumerate(truth.vectors):
        assert np.allclose(model.means[state], [m @ vector for m in truth.to_means], atol=1e-5)
        assert np.allclose(model.log_weights[state], log_softmax(truth.to_weights @ vector))


@pytest.mark.parametrize(
    ("part", "step"),
    [
        ("vectors", Subspace.with_vectors),
        ("to_means", lambda model, sums: model.with_means(sums, np.zeros(DIMENSIONS))),
        ("to_weights", Subspace.with_weights),
    ],
)
def test_each_update_climbs_to_the_top_of_the_auxiliary_function(part, step, truth, drawn, rng):
    states, full = np.arange(STATES).repeat(500), truth.mixtures()
    shares = full.shares(frames := drawn(full, states), states)
    sums = shares.reshape(STATES, 500, -1).mT @ moments(frames).reshape(STATES, 500, -1)

    def auxiliary(model):
        misfit = (frames[:, None] - model.means[states]) ** 2 / model.variances
        logs = model.log_weights[states] - (misfit + np.log(model.variances)).sum(axis=2) / 2
        return (shares * logs).sum()

    def shaken(model, by):
        return replace(model, **{part: rng.normal(getattr(model, part), by)})

    model = shaken(truth, 0.5)
    for _ in range(40):
        model = step(model, sums)
    assert auxiliary(model) > auxiliary(truth)
    assert auxiliary(model) > max(auxiliary(shaken(model, 0.003)) for _ in range(20))


def test_states_with_few_frames_borrow_from_the_others(truth, drawn):
    states, unseen = np.r_[np.arange(1, STATES).repeat(1000), [0] * 30], np.zeros(2000, int)
    frames, test = (drawn(truth.mixtures(), each) for each in (states, unseen))
    background = estimate(frames, 0 * states, 1, GAUSSIANS)
    shared = subspace.estimate(frames, states, STATES, background, GAUSSIANS)
    alone = estimate(frames, states, STATES, GAUSSIANS)
    assert shared.scores(test)[:, 0].mean() > alone.scores(test)[:, 0].mean() + 0.3
