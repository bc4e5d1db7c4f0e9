import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from micpick_server.service.clock import Clock

NOON = 1.8e9


def heard(arrivals, current=True):
    """Pieces of 0.1 s, each arriving that long after NOON."""
    clock = Clock()
    clock.set(0, NOON)
    for number, at_s in enumerate(arrivals):
        clock.observe(number / 10, (number + 1) / 10, NOON + at_s, current)
    return clock


def test_audio_that_comes_in_a_burst_after_a_cut_keeps_the_time_at_which_it_was_said():
    said = np.arange(1, 401) / 10
    clock = heard(np.where((said > 10) & (said < 20), 20, said))
    assert [clock.time_of(at_s) - NOON for at_s in (5, 12, 19, 35)] == pytest.approx(
        [5, 12, 19, 35]
    )


def test_audio_that_is_behind_because_more_is_waiting_does_not_move_the_clock():
    assert heard(np.arange(1, 301) / 10 + 20, current=False).time_of(29) == NOON + 29


@pytest.mark.parametrize("step_s", [3600, 2, -2, -3600])
def test_a_clock_that_is_set_or_a_device_that_loses_time_is_followed(step_s):
    said = np.arange(1, 401) / 10
    clock = heard(said + step_s * (said > 10))
    assert clock.time_of(5) == pytest.approx(NOON + 5, abs=0.01)
    assert clock.time_of(30) == pytest.approx(NOON + 30 + step_s, abs=0.05)


@given(st.lists(st.floats(0, 0.4), min_size=2, max_size=200))
def test_at_any_pace_times_never_run_back_or_lie_ahead(waits_s):
    clock = heard(arrivals := np.cumsum(waits_s))
    times = np.array([clock.time_of(n / 10) - NOON for n in range(1, len(arrivals))])
    assert (np.diff(times) > -0.03).all()
    assert (times < arrivals[1:] + 0.03).all()
