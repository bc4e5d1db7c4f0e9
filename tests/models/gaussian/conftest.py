import numpy as np
import pytest

from micpick_models.gaussian.mixtures import Mixtures


@pytest.fixture
def mixtures(rng):
    """Makes random ones."""

    def make(states, components, dimensions):
        shape = states, components, dimensions
        weights = rng.dirichlet(np.full(components, 5), states)
        parts = np.log(weights), rng.normal(0, 2, shape), rng.uniform(0.5, 2, shape)
        return Mixtures(*(part.astype("f4") for part in parts))

    return make


@pytest.fixture
def drawn(rng):
    """Draws one frame from each of the given states."""

    def draw(model, states):
        noise = rng.gumbel(size=model.log_weights[states].shape)
        picked = states, np.argmax(model.log_weights[states] + noise, axis=1)
        return rng.normal(model.means[picked], model.variances[picked] ** 0.5).astype("f4")

    return draw
