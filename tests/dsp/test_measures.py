from dataclasses import replace

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import oaconvolve

from micpick_dsp import responses, simulate
from micpick_dsp.measures import SIGNAL_MEASURES
from micpick_dsp.measures.envelope import envelope_variance
from micpick_dsp.measures.evidence import Evidence, Geometry
from micpick_dsp.measures.level import snr_db
from micpick_dsp.spectra import band_energies
from support import SHARED, dry, needs_shared, scene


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


@pytest.fixture(scope="module")
def evidence():
    """Channel 2 is near the talker, 0 and 3 are far, and 1 is far and noisy."""
    rng = np.random.default_rng(0)
    microphones = np.array([[0, 4.0, 1], [-4, 0, 1], [0.4, 0, 1], [0, -4, 1]])
    heard = [simulate.room_response(rng, d, 0.6, 80)[:9000] for d in (4, 4, 0.4, 4)]
    audio = np.array([oaconvolve(dry(), h) for h in heard], np.float32)
    audio += np.float32([[0.001], [0.03], [0.001], [0.001]]) * [
        simulate.fan(rng, audio.shape[1]) for _ in heard
    ]
    bands = band_energies(audio)
    present = np.ones(bands.shape[::2], bool)
    geometry = Geometry(
        microphones, np.array([0, 0, 1.0]), 0, responses.late_energy_ratio(np.array(heard))
    )
    speech = bands[2].sum(axis=0) > bands[2].sum(axis=0).mean() / 10
    return Evidence(audio.__getitem__, bands, present, speech, np.ones(4, bool), geometry)


@pytest.mark.parametrize("name", [name for name in SIGNAL_MEASURES if name != "random"])
def test_the_better_microphone_wins(name, evidence):
    measure = SIGNAL_MEASURES[name]
    assert (measure.compute(evidence) / measure.spread).argmax() == 2


def test_random_picks_evenly_and_repeatably(evidence):
    def picks():
        return [
            SIGNAL_MEASURES["random"].compute(replace(evidence, seed=n)).argmax()
            for n in range(400)
        ]

    assert picks() == picks()
    assert np.bincount(picks()).min() > 70


@pytest.mark.parametrize("true_db", [0, 10, 20, 30])
def test_snr_is_within_three_decibels(true_db, rng):
    speech = np.pad(simulate.unit_power(dry()[4000:-4000]), 4000)
    bands = band_energies((speech + simulate.fan(rng, len(speech)) * 10 ** (-true_db / 20))[None])
    present = np.ones(bands.shape[::2], bool)
    assert snr_db(bands, present, np.pad(present[0, 25:-25], 25))[0] == pytest.approx(
        true_db, abs=3
    )


@pytest.mark.parametrize(("distance_m", "t60_s"), [(0.5, 0.3), (3.0, 0.8)])
def test_a_sweep_recovers_the_room(distance_m, t60_s, rng):
    truth, sweep = simulate.room_response(rng, distance_m, t60_s, 100), responses.log_sweep(3)
    recording = np.pad(oaconvolve(sweep, truth), 12_345)
    found = responses.impulse_response(recording + 0.003 * simulate.fan(rng, len(recording)), sweep)
    direct = truth[truth != 0][0] ** 2
    assert responses.t60_s(found) == pytest.approx(t60_s, rel=0.25)
    expected_db = 10 * np.log10(direct / (np.square(truth).sum() - direct))
    assert responses.direct_to_reverberant_db(found) == pytest.approx(expected_db, abs=1.5)


def test_noise_is_no_sweep(rng):
    assert responses.impulse_response(simulate.fan(rng, 64_000), responses.log_sweep(3)) is None
