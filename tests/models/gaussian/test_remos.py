import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from micpick_dsp.responses import Decay
from micpick_dsp.spectra import BANDS, band_edges_hz
from micpick_models.gaussian import remos

DELAY = remos._DELAY
ECHO = remos.Echo(np.full(BANDS, 0.1, "f4"), np.full(BANDS, 0.85, "f4"))


def reverberated(clean):
    """Eq. 5.1, as a convolution along time in each band."""
    taps = np.r_[1, np.zeros(DELAY - 1), 0.1 * 0.85 ** np.arange(len(clean))]
    return lfilter(taps, [1], clean, axis=0).astype("f4")


def test_the_constraint_is_near_the_sum_of_energies():
    u, w = constraint()
    assert np.abs(np.logaddexp(u, w)).max() < 0.23


def constraint():
    far, near = np.linspace(0, 12, 400), np.linspace(0, remos.CORNER, 100)
    u = np.r_[0 * far, -near, -remos.CORNER - far]
    return u, np.r_[-remos.CORNER - far, near - remos.CORNER, 0 * far]


@given(st.integers(0, 10**6), st.booleans())
def test_each_pair_gets_the_least_cost_of_a_search_over_all_shares(seed, filtered):
    rng = np.random.default_rng(seed)
    means, variances = rng.normal(-1, 1.5, (2, 2)), rng.uniform(0.3, 2, (2, 4))

    def cost(first, second, variances):
        values = [first - second, first + second] if filtered else [first, second]
        return sum(v**2 / s for v, s in zip(values, variances[2 * filtered :], strict=False))

    costs = sum(
        cost(line[:, None] - mean[0], line - mean[1], each)
        for line, mean, each in zip(constraint(), means, variances, strict=True)
    )
    matrices = map(tuple, remos.precisions(variances, filtered))
    least, *_ = remos.share_out(*map(tuple, means), *matrices)
    assert least - 1e-9 <= costs.min() < least + 0.01


def test_frequency_filtering_couples_bands_two_apart():
    pairs = remos.with_pairs(np.arange(BANDS, dtype="f4")[None])[0]
    assert pairs[:3].tolist() == [[0, 2, -2, 2], [1, 3, -2, 4], [4, 6, -2, 10]]


def test_the_echo_has_the_measured_fall_and_energy():
    echo = remos.Echo.of(Decay((0.6,) * BANDS, (3.0,) * BANDS), band_edges_hz()[1:-1])
    assert np.allclose(10 * np.log10(echo.fall**60), -60, atol=0.01)
    assert np.allclose(10 * np.log10(echo.first / (1 - echo.fall)), -3, atol=0.01)


def test_the_first_guess_undoes_the_convolution(rng):
    clean = rng.uniform(0.5, 2, (50, BANDS))
    assert np.allclose(remos.subtracted(reverberated(clean), ECHO), clean, atol=1e-4)


@pytest.mark.parametrize("filtered", [False, True])
def test_the_search_finds_the_states_under_their_echo(filtered, rng):
    spectra = rng.normal([[0], [0], [-6]], 1.5, (3, BANDS)).astype("f4")
    logs = spectra[np.repeat([2, 0, 1, 2, 1, 0, 2], 12)]
    heard = np.log(reverberated(np.exp(logs)))
    means = np.ascontiguousarray(remos.with_pairs(spectra))  # or numba compiles a second search
    follows = np.array([0, 3, 6, 9], "i4"), np.tile(np.arange(3, dtype="i4"), 3)
    states = remos.States(means, np.full_like(means, 0.2), *follows, np.zeros(3, "f4"))
    densities = (
        remos.precisions(states.variances, filtered),
        np.zeros(3, "f4"),
        remos.precisions(np.full(4, 0.2, "f4"), filtered),
    )
    given = np.ascontiguousarray(heard[:, remos.PAIRED])
    found = remos.search(given, ECHO, states, densities, (DELAY, 48, 30.0, 0.0))
    assert np.abs(heard - logs).mean() > 1
    assert np.abs(np.log(found[:, remos.PAIRED]) - logs).mean() < 0.15
