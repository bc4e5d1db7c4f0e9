import numpy as np
import pytest
import soxr

from micpick_dsp import simulate
from micpick_dsp.enhance.coherence import line_up, on_one_clock
from support import dry, scene


@pytest.mark.parametrize("ppm", [-300, 60, 200])
def test_a_drifting_clock_is_undone(ppm):
    audio = scene(1)[[0, 2]]
    drifted = np.pad(soxr.resample(audio[1], 16_000, 16_000 * (1 + ppm / 1e6)), (0, 99))
    found = line_up(np.array([audio[0], drifted[: audio.shape[1]]]))[0][1]
    assert np.corrcoef(found, line_up(audio)[0][1])[0, 1] > 0.9


def test_unrelated_channels_are_told_from_coherent_ones(rng):
    _, clarity = line_up(np.vstack([scene(1)[:2], simulate.fan(rng, scene(1).shape[1])]))
    assert clarity[2] < 6 < 10 < clarity[1]


def test_only_a_channel_that_is_coherent_with_the_first_is_moved_into_step():
    first, unrelated = dry(0)[:56_000], dry(2)[:56_000]
    audio = on_one_clock(np.array([first, np.roll(first, 700), unrelated]), np.zeros(3))
    np.testing.assert_array_equal(audio[1, :55_000], first[:55_000])
    np.testing.assert_array_equal(audio[2], unrelated)
