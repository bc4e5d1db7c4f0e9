import numpy as np
import pytest

from micpick_dsp.voicing import voiced_share

TIMES = np.arange(4000) / 16_000


def buzz(hz):
    return sum(np.sin(2 * np.pi * hz * n * TIMES) / n for n in range(1, 9))


@pytest.mark.parametrize(("hz", "voiced"), [(75, True), (130, True), (320, True), (700, False)])
def test_only_a_talkers_pitch_counts(hz, voiced, rng):
    share = voiced_share(rng.normal(np.pad(buzz(hz), 4000), 0.01))
    assert share == pytest.approx(int(voiced), abs=0.1)


def test_a_burst_of_noise_steady_hum_and_nothing_are_no_voice(rng):
    sounds = np.pad(rng.normal(size=2000), 4000), np.tile(buzz(100), 3), np.zeros(9000), np.zeros(1)
    assert max(map(voiced_share, sounds)) < 0.1
