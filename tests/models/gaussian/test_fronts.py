import numpy as np
import pytest
from scipy import fft, linalg, signal

from micpick_dsp.filters import band_limit
from micpick_dsp.spectra import BANDS
from micpick_models.gaussian import fronts
from micpick_models.gaussian.fronts import FRONTS, normalized
from support import dry

FLAT = np.zeros(BANDS, "f4")


@pytest.fixture
def logs(rng):
    return rng.normal(size=(60, BANDS)).astype("f4")


def features(name, audio):
    return FRONTS[name].features(normalized(FRONTS[name].energies(audio), FLAT))


def test_mfcc_is_the_cosine_transform_and_two_regressions(logs):
    statics, first, second = np.split(FRONTS["mfcc"].features(logs), 3, axis=1)
    assert np.allclose(statics, fft.dct(logs, norm="ortho")[:, :13], atol=1e-5)
    for values, slopes in ((statics, first), (first, second)):
        assert np.allclose(slopes[30], np.polyfit(range(5), values[28:33], 1)[0], atol=1e-5)


def test_frequency_filtering_subtracts_each_bands_neighbours(logs):
    padded = np.pad(logs, ((0, 0), (1, 1)))
    assert np.allclose(FRONTS["ff"].features(logs)[:, :BANDS], padded[:, :-2] - padded[:, 2:])


def test_rasta_is_hermanskys_filter_and_removes_a_channel(logs, rng):
    logs[:3] = logs[0]
    cepstra, found = (FRONTS[name].features(logs)[:, :13] for name in ("mfcc", "rasta"))
    ahead = cepstra[2:] - cepstra[0]  # the filter looks two frames ahead, and starts at rest
    plain = signal.lfilter([0.2, 0.1, 0, -0.1, -0.2], [1, -0.98], ahead, axis=0)
    assert np.allclose(found[:-2, 1:], plain[:, 1:], atol=1e-4)
    assert np.array_equal(found[:, 0], cepstra[:, 0])
    coloured = FRONTS["rasta"].features(logs + rng.normal(size=BANDS).astype("f4"))
    assert np.allclose(coloured[:, 1:13], found[:, 1:], atol=1e-4)


def test_selective_lpc_solves_the_normal_equations_of_its_part(rng):
    spectrum, angles = rng.uniform(0.1, 5, 100), np.linspace(0, np.pi, 7)
    bins, weights = np.linspace(0, np.pi, 100), np.r_[0.5, np.ones(98), 0.5] / 99
    lags = np.array([(weights * spectrum * np.cos(lag * bins)).sum() for lag in range(11)])
    predictor = linalg.solve_toeplitz(lags[:10], lags[1:])
    _, response = signal.freqz([1], np.r_[1, -predictor], angles)
    expected = (lags[0] - predictor @ lags[1:]) * abs(response) ** 2
    assert np.allclose(fronts.selective_lpc(spectrum[None], angles)[0], expected, rtol=1e-3)


def test_lpc_hardly_notices_a_telephone():
    def change(name):
        wide, narrow = (features(name, x) for x in (dry(), band_limit(dry(), 200, 3800, order=8)))
        return np.abs(wide - narrow).mean() / wide.std(axis=0).mean()

    assert change("lpc") < change("mfcc") / 2


@pytest.mark.parametrize("name", FRONTS)
def test_the_level_does_not_matter_and_silence_is_finite(name):
    assert np.allclose(features(name, dry() / 100), features(name, dry()), atol=0.02)
    for samples in (1, 500):
        assert np.isfinite(features(name, np.zeros(samples, "f4"))).all()
