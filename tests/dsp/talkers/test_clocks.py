import pytest
import soxr

from micpick_dsp import simulate
from micpick_dsp.talkers.clocks import ClockRates
from support import scene


def test_clocks_are_found_though_the_first_device_hears_none_of_the_talk(rng):
    true = {"a": 0, "b": 173, "c": -260, "d": 41}
    audio = {
        name: soxr.resample(row, 16_000, 16_000 * (1 + ppm / 1e6))[:96_000]
        for (name, ppm), row in zip(true.items(), scene(), strict=True)
    }
    clocks = ClockRates()
    clocks.listen({"elsewhere": simulate.fan(rng, 96_000)} | audio)
    assert {name: clocks.ppm[name] - clocks.ppm["a"] for name in true} == pytest.approx(true, abs=4)
