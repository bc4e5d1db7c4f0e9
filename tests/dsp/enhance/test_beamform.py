import numpy as np
import pytest

from micpick_dsp.alignment import shifted
from micpick_dsp.enhance import beamform
from micpick_dsp.enhance.coherence import line_up
from support import dry, quality_db


@pytest.mark.parametrize("beam", [beamform.delay_and_sum, beamform.mvdr])
def test_a_beam_gains_on_unrelated_noise_whatever_the_delays(beam, rng):
    audio = np.array([shifted(dry(), lag) * gain for lag, gain in ((0, 1), (900, -3), (-40, 0.1))])
    audio += audio.std(axis=1, keepdims=True) * 0.5 * rng.standard_normal(audio.shape, np.float32)
    assert quality_db(beam(line_up(audio)[0]), dry()) > quality_db(audio[0], dry()) + 3
