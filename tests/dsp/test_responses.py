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


def test_noise_is_no_sweep(rng):
    assert responses.impulse_response(simulate.fan(rng, 64_000), responses.log_sweep(3)) is None
