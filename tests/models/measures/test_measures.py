import numpy as np
import pytest
from scipy.signal import oaconvolve

from micpick_dsp import simulate
from micpick_dsp.measures.envelope import envelope_variance
from micpick_dsp.spectra import band_energies
from micpick_models.measures import DECODER_MEASURES
from micpick_models.measures.shortlist import Shortlist
from support import dry


@pytest.fixture(scope="module")
def shortlist(recognizer):
    rng, speech = np.random.default_rng(0), dry(2)
    far = oaconvolve(speech, simulate.room_response(rng, 5, 1.1, 80))[: len(speech)]
    audio = np.array(
        [
            far + far.std() * 0.4 * simulate.fan(rng, len(far)),
            speech + 0.001 * simulate.fan(rng, len(far)),
        ]
    )
    signal = {"ev": envelope_variance(band_energies(audio)), "snr": np.array([8.0, 33.0])}
    return Shortlist([recognizer.decode(channel) for channel in audio], signal)


@pytest.mark.parametrize("name", DECODER_MEASURES)
def test_the_better_microphone_wins(name, shortlist):
    worse, better = DECODER_MEASURES[name].compute(shortlist) / DECODER_MEASURES[name].spread
    assert better > worse
