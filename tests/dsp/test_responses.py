import numpy as np
import pytest
from scipy.signal import oaconvolve

from micpick_dsp import responses, simulate


@pytest.mark.parametrize(("distance_m", "t60_s"), [(0.5, 0.3), (3.0, 0.8)])
def test_a_sweep_recovers_the_room(distance_m, t60_s, rng):
    truth, sweep = simulate.room_response(rng, distance_m, t60_s, 100), responses.log_sweep(3)
    recording = np.pad(oaconvolve(sweep, truth), 12_345)
    found = responses.impulse_response(recording + 0.003 * simulate.fan(rng, len(recording)), sweep)
    direct = truth[truth != 0][0] ** 2
    assert responses.t60_s(found) == pytest.approx(t60_s, rel=0.25)
    expected_db = 10 * np.log10(direct / (np.square(truth).sum() - direct))
    assert responses.direct_to_reverberant_db(found) == pytest.approx(expected_db, abs=1.5)


def test_each_bands_decay_is_that_of_an_exponential_response(rng):
    seconds = np.arange(24_000) / 16_000
    found = [
        responses.decay(rng.normal(0, 10 ** (-3 * seconds / 0.6)).astype("f4")) for _ in range(20)
    ]
    assert np.allclose(np.median([each.t60_s for each in found], axis=0), 0.6, rtol=0.15)
    late = 10 ** (-6 * 0.05 / 0.6)
    expected_db = 10 * np.log10((1 - late) / late)
    assert np.allclose(np.mean([each.clarity_db for each in found], axis=0), expected_db, atol=1.5)
    flat = responses.Decay.flat(0.6, late - 10 ** (-6 * 0.19 / 0.6))
    assert flat.clarity_db[0] == pytest.approx(expected_db, abs=0.1)


def test_noise_is_no_sweep(rng):
    assert responses.impulse_response(simulate.fan(rng, 64_000), responses.log_sweep(3)) is None
