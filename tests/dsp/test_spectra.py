import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from micpick_dsp.spectra import istft, stft


@given(st.integers(1, 3000), st.sampled_from([128, 256]))
def test_the_inverse_transform_restores_the_signal(samples, hop):
    audio = np.random.default_rng(samples).standard_normal(samples).astype(np.float32)
    np.testing.assert_allclose(istft(stft(audio, hop), samples, hop), audio, atol=1e-4)
