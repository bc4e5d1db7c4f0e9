import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from micpick_dsp.spatial import outer_products, to_matrices, to_vectors


@given(st.integers(1, 8))
def test_vectors_stand_for_their_matrices(channels):
    spectra = np.random.default_rng(channels).standard_normal((3, channels, 10), "f4").view("c8")
    plain = np.einsum("fit,fjt->ftij", spectra, spectra.conj())
    vectors = outer_products(spectra).swapaxes(1, 2)
    np.testing.assert_allclose(to_matrices(vectors), plain, atol=1e-5)
    np.testing.assert_allclose(to_vectors(plain), vectors, atol=1e-5)
    traces = np.einsum("fij,fji->f", plain[:, 0], plain[:, 1]).real
    np.testing.assert_allclose(np.vecdot(vectors[:, 0], vectors[:, 1]), traces, atol=1e-3)
