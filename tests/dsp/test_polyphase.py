import numpy as np
import pytest

from micpick_dsp.polyphase import reach, resampled

PAIRS = [(48_000, 16_000), (44_100, 48_000), (8000, 16_000), (16_000, 44_100), (47_999, 48_000)]


def tone(hz, rate):
    return lambda start, stop: np.sin(2 * np.pi * hz * np.arange(start, stop) / rate).astype("f4")


@pytest.mark.parametrize(("rate", "to_rate"), PAIRS)
def test_a_tone_comes_out_as_if_sampled_at_the_other_rate(rate, to_rate):
    hz, far = 0.4 * min(rate, to_rate), 10**7
    found = resampled(tone(hz, rate), rate, to_rate, far, far + 999)
    assert np.abs(found - tone(hz, to_rate)(far, far + 999)).max() < 0.003


def test_what_the_new_rate_cannot_hold_is_left_out():
    assert np.abs(resampled(tone(8700, 48_000), 48_000, 16_000, 0, 999)).max() < 0.001


@pytest.mark.parametrize(("rate", "to_rate"), PAIRS)
def test_it_reads_no_further_than_its_reach_which_is_three_milliseconds_at_most(rate, to_rate):
    stops = []
    resampled(lambda a, b: stops.append(b) or np.zeros(b - a), rate, to_rate, 0, to_rate // 10)
    assert stops[0] <= rate / 10 + reach(rate, to_rate) + 1 <= 0.103 * rate + 1
