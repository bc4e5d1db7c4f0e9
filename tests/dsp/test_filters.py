"""Against SciPy, which the product does without."""

import numpy as np
import pytest
from scipy import fft, signal

from micpick_dsp import filters, spectra


def test_convolution_and_the_leaky_sum(rng):
    x, response = rng.standard_normal(5000), rng.standard_normal(777)
    assert np.allclose(filters.convolve(x, response), np.convolve(x, response))
    assert np.allclose(filters.leaky_sum(x, 0.98), signal.lfilter([1], [1, -0.98], x))


@pytest.mark.parametrize(("band", "order"), [((300, 3400), 12), ((30, 7900), 7), ((80, 5000), 2)])
def test_the_band_pass(band, order, rng):
    x = rng.standard_normal(8000).astype(np.float32)
    plain = signal.sosfilt(signal.butter(order, band, "bandpass", fs=16_000, output="sos"), x)
    assert np.allclose(filters.band_limit(x, *band, order), plain, atol=1e-5)


@pytest.mark.parametrize("rate", [8000, 192_000])
def test_the_high_pass_in_any_pieces(rate, rng):
    x, high_pass = rng.standard_normal(3 * rate) + 5, filters.HighPass(8, rate)
    plain = signal.sosfilt(signal.butter(2, 8, "high", fs=rate, output="sos"), x)
    assert np.allclose(np.hstack([*map(high_pass, np.split(x, [1, 400, 401]))]), plain, atol=1e-6)


def test_transforms_and_their_fast_sizes(rng):
    x = rng.standard_normal((3, 20)).astype(np.float32)
    assert spectra.rfft(x, 32).dtype == np.complex64
    assert np.allclose(spectra.rfft(x, 32), fft.rfft(x, 32), atol=1e-5)
    assert np.allclose(x @ spectra.cosine_transform().T, fft.dct(x, norm="ortho"), atol=1e-5)
    for least in (1, 7, 1025, 70_401, 480_001):
        assert spectra.fast_size(least) == fft.next_fast_len(least, real=True)
