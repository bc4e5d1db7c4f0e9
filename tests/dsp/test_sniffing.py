import numpy as np
import pytest
from scipy.signal import oaconvolve

from micpick_dsp import simulate, sniffing
from micpick_dsp.filters import band_limit
from micpick_dsp.spectra import band_energies
from micpick_models import conditions
from support import dry, scene


@pytest.mark.parametrize(
    ("name", "make"), [("fan", simulate.fan), ("hum", simulate.hum), ("typing", simulate.typing)]
)
def test_noise_types_are_recognized(name, make):
    rng = np.random.default_rng(5)
    noise = make(rng, 32_000) + 0.05 * simulate.fan(rng, 32_000)
    assert sniffing.noise_type(band_energies(noise), conditions.noise_types()) == name


def test_reverberation_and_bandwidth_are_estimated(rng):
    for t60_s in (0.3, 0.9):
        heard = oaconvolve(
            np.concatenate([dry(0), dry(1)]), simulate.room_response(rng, 4, t60_s, 60)
        )
        assert sniffing.reverberation_s(band_energies(heard)) == pytest.approx(t60_s, rel=0.4)
    telephone = band_limit(scene(1)[0], 300, 3400, order=10)
    assert 3300 < sniffing.bandwidth_and_loss(telephone)[0] < 4600
