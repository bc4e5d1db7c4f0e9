import numpy as np
import pytest
import soxr

from micpick_dsp import simulate
from micpick_dsp.enhance.coherence import line_up
from support import scene


@pytest.mark.parametrize("ppm", [-300, 60, 200])
def test_a_drifting_clock_is_undone(ppm):
    audio = scene(1)[[0, 2]]
    drifted = np.pad(soxr.resample(audio[1], 16_000, 16_000 * (1 + ppm / 1e6)), (0, 99))
    found = line_up(np.array([audio[0], drifted[: audio.shape[1]]]))[0][1]
    assert np.corrcoef(found, line_up(audio)[0][1])[0, 1] > 0.9


def test_unrelated_channels_are_told_from_coherent_ones(rng):
    _, clarity = line_up(np.vstack([scene(1)[:2], simulate.fan(rng, scene(1).shape[1])]))
    assert clarity[2] < 6 < 10 < clarity[1]
