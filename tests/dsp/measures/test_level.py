import numpy as np
import pytest

from micpick_dsp import simulate
from micpick_dsp.measures.level import snr_db
from micpick_dsp.spectra import band_energies
from support import dry


@pytest.mark.parametrize("true_db", [0, 10, 20, 30])
def test_snr_is_within_three_decibels(true_db, rng):
    speech = np.pad(simulate.unit_power(dry()[4000:-4000]), 4000)
    bands = band_energies((speech + simulate.fan(rng, len(speech)) * 10 ** (-true_db / 20))[None])
    present = np.ones(bands.shape[::2], bool)
    assert snr_db(bands, present, np.pad(present[0, 25:-25], 25))[0] == pytest.approx(
        true_db, abs=3
    )
