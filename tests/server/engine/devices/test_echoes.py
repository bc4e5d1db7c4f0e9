"""Channels that repeat a track."""

import numpy as np
import pytest

from micpick_dsp import simulate
from micpick_dsp.filters import band_limit, convolve
from support import TEXTS, assert_heard, surveyed, tracks, wer


@pytest.mark.parametrize("late_s", [0.05, 1.2])
def test_a_caller_in_the_loudspeaker_is_written_once_from_their_track(late_s, recognizer, rng):
    host, *calling = tracks(0.5, 4.5, 10)
    caller, response = sum(calling), simulate.room_response(rng, 1.5, 0.4, 60)
    played = convolve(band_limit(np.roll(caller, int(late_s * 16_000)), 200, 5000), response)
    room = host + 0.7 * caller.std() * simulate.unit_power(played[: len(host)])
    heard = surveyed([room + 3e-4 * simulate.fan(rng, len(room)), caller], recognizer)
    assert_heard(heard)
    assert [u["channel"] for u in heard] == ["1", "2", "2"]


def test_a_mix_among_its_tracks_adds_no_line(recognizer):
    one, other, third = tracks(0.5, 5.5, 7.5, noise=1e-4)
    heard = surveyed([one + other + third, one, other, third], recognizer)
    assert wer(" ".join(TEXTS), " ".join(u["text"] for u in heard)) < 0.2
    assert {u["channel"] for u in heard} == {"2", "3", "4"}
