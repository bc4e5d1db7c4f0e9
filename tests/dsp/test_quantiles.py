import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from micpick_dsp.quantiles import quantile


@given(st.integers(1, 300), st.floats(0, 1))
def test_it_agrees_with_numpy(count, share):
    values = np.random.default_rng(count).exponential(size=(3, count)).astype("f4")
    assert np.allclose(quantile(values, share), np.quantile(values, share, axis=-1), rtol=1e-5)
