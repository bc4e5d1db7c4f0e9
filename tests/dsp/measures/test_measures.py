from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import oaconvolve

from micpick_dsp import responses, simulate
from micpick_dsp.measures import SIGNAL_MEASURES
from micpick_dsp.measures.evidence import Evidence, Geometry
from micpick_dsp.spectra import band_energies
from support import dry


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
