import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from micpick_dsp.measures.envelope import envelope_variance
from micpick_dsp.spectra import band_energies
from support import SHARED, needs_shared, scene


def plain_envelope_variance(bands, weights):
    """Wolf 2013, eq. 3.6 to 3.8, term by term."""
    variance = np.zeros(bands.shape[:2])
    for m, k in np.ndindex(variance.shape):
        logs = np.log(bands[m, k].astype(float))
        variance[m, k] = np.var(np.exp(logs - logs.mean()) ** (1 / 3))
    return [
        sum(w * row[k] / variance[:, k].max() for k, w in enumerate(weights)) for row in variance
    ]


def test_envelope_variance_follows_the_equations(rng):
    bands, weights = band_energies(scene(1)), rng.dirichlet(np.ones(20))
    expected = plain_envelope_variance(bands, weights)
    np.testing.assert_allclose(envelope_variance(bands, band_weights=weights), expected, atol=2e-3)


@given(st.lists(st.floats(-80, 40), min_size=4, max_size=4))
def test_envelope_variance_ignores_gain(gains_db):
    bands = band_energies(scene(1))
    scaled = bands * np.float32(10) ** (np.float32(gains_db) / 10)[:, None, None]
    np.testing.assert_allclose(envelope_variance(scaled), envelope_variance(bands), atol=1e-3)


@pytest.mark.parametrize("samples", [0, 100, 16_000])
def test_envelope_variance_is_zero_on_silence(samples):
    assert envelope_variance(band_energies(np.zeros((2, samples), np.float32))).tolist() == [0, 0]


@needs_shared
def test_envelope_variance_prefers_a_real_headset():
    *distant, headset = (
        soundfile.read(p, dtype="float32")[0]
        for p in sorted((SHARED / "data/real/kinect").glob("*.wav"))
    )
    length = min(map(len, [*distant, headset]))
    audio = np.array([x.reshape(len(x), -1)[:length, 0] for x in (*distant, headset)])
    assert envelope_variance(band_energies(audio)).argmax() == 4
