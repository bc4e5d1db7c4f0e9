import numpy as np

from micpick_models.gaussian.training.likelihood import estimate


def test_estimated_mixtures_fit_new_frames_nearly_as_well_as_the_true_ones(mixtures, drawn):
    truth, states = mixtures(3, 3, 5), np.arange(3).repeat(3000)
    found, frames = estimate(drawn(truth, states), states, 4, 6), drawn(truth, states)
    fits = [model.scores(frames)[range(len(states)), states].mean() for model in (truth, found)]
    assert fits[0] - 0.1 < fits[1] < fits[0]
    assert np.allclose(np.exp(found.log_weights).sum(axis=1), 1)
    assert found.scores(frames)[:, 3].min() > -50  # the state that nobody said
