import numpy as np
import pytest

from micpick_server.service.rhythm import Rhythm

FRAME_S, STEP = 0.02, 5


def read(arrivals):
    """As the audio route does. Gives its wakes, and how long each step's last frame lay unread."""
    rhythm, now, taken, wakes, unread_s = Rhythm(), 0.0, 0, 0, []
    while taken < len(arrivals):
        waited = arrivals[taken] > now + 0.003
        wakes, now = wakes + 1, max(now, arrivals[taken])
        there = int(np.searchsorted(arrivals, now, "right"))
        unread_s += [now - arrivals[n] for n in range(taken, there) if n % STEP == STEP - 1]
        rhythm.take((there - taken) * FRAME_S, now, waited)
        taken = there
        if rhythm.steady:
            now += rhythm.wait_s((STEP - taken % STEP) * FRAME_S, now) + 0.001
    return wakes, np.array(unread_s)


@pytest.mark.parametrize("ppm", [-500, 0, 500])
def test_a_steady_sender_wakes_its_reader_about_once_a_step_and_is_hardly_delayed(ppm):
    wakes, unread_s = read(np.arange(1, 5001) * FRAME_S * (1 + ppm / 1e6))
    assert wakes < 1.5 * 5000 / STEP
    assert unread_s.max() < 0.01


def test_after_a_hiccup_of_the_network_no_step_waits_for_much_more_than_a_frame():
    arrivals = np.arange(1, 1001) * FRAME_S
    arrivals[500:520] = arrivals[520]
    _, unread_s = read(arrivals)
    assert unread_s.max() < 1.5 * FRAME_S
    assert unread_s[-10:].max() < 0.01


def test_a_backlog_is_read_without_a_rest():
    rhythm = Rhythm()
    for piece in range(20):
        rhythm.take(0.1, 5 + piece / 1000, waited=piece == 0)
        assert not rhythm.steady
