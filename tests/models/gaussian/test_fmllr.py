import numpy as np
import pytest

from micpick_models.gaussian import fmllr

SIZE = 3
SAME = np.tile(np.eye(SIZE, SIZE + 1), (3, 1, 1))


@pytest.fixture
def speaker(mixtures, drawn, rng):
    """A model, frames of someone whom a transform would bring to it, their sums, and that one."""
    model, states = mixtures(6, 2, 3 * SIZE), rng.integers(6, size=4000)
    ideal, transform = drawn(model, states), SAME + rng.normal(0, 0.2, SAME.shape)
    inverse = np.linalg.inv(transform[..., :-1])
    heard = fmllr.transformed(ideal, np.dstack([inverse, -inverse @ transform[..., -1:]]))
    shares = model.shares(ideal, states)
    return model, states, shares, heard, fmllr.sums_of(heard, shares, model, states), transform


def test_the_estimate_is_the_top_of_gales_auxiliary_function(speaker, rng):
    model, states, shares, heard, sums, truth = speaker

    def auxiliary(transform):
        errors = fmllr.transformed(heard, transform)[:, None] - model.means[states]
        volume = np.log(np.linalg.det(transform[..., :-1])).sum()
        return (
            len(heard) * volume - (shares * (errors**2 / model.variances[states]).sum(2)).sum() / 2
        )

    found = fmllr.estimate(sums, prior_frames=0)
    assert np.abs(found - truth).max() < 0.08
    nearby = found + rng.normal(0, 0.002, (20, *found.shape))
    assert auxiliary(found) > max(map(auxiliary, nearby))


def test_a_speakers_transform_grows_surer_with_each_utterance(speaker):
    *_, sums, truth = speaker
    learner, learned = fmllr.Speaker(), fmllr.packed(sums / 40)
    errors = [np.abs(fmllr.unpacked(learner.learn(learned)) - truth).mean() for _ in range(40)]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] > np.abs(SAME - truth).mean() / 2 > 2 * errors[-1]


def test_only_a_transform_that_fits_is_used(mixtures, drawn):
    frames = drawn(anyone := mixtures(1, 4, 3 * SIZE), np.zeros(300, int))
    up, down, shrunk = (SAME.copy() for _ in range(3))
    up[..., -1], down[..., -1], shrunk = 1, -1, shrunk / 3
    assert fmllr.likeliest(frames + 1, [up, down, shrunk], anyone) is down
    assert fmllr.likeliest(frames, [up, down, shrunk], anyone) is None
