import numpy as np

from micpick_dsp.front.switch import FADE, Switch


def test_the_switch_fades_without_a_step():
    switch = Switch(0)
    switch.choose(lambda start, stop: np.full(stop - start, 0.5, np.float32), 1)
    before = switch.render(100)
    switch.choose(lambda start, stop: np.full(stop - start, -0.25, np.float32), 2)
    stream = np.concatenate([before, switch.render(150), switch.render(1000)])
    assert (stream[0], stream[100 + FADE], len(stream)) == (0.5, -0.5, 1000)
    assert np.abs(np.diff(stream)).max() < 0.01
