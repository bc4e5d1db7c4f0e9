import numpy as np
import pytest

from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.output import OnAir
from micpick_server.engine.output.stream import Stream
from micpick_server.engine.room import Room


def at_rate(products, rate):
    pieces = [each for each in products if isinstance(each, OnAir) and each.rate == rate]
    assert np.array_equal(np.diff([x.start for x in pieces]), [len(x.audio) for x in pieces[:-1]])
    return np.concatenate([each.audio for each in pieces])


def tones(rate, seconds, *hz):
    at_s = np.arange(round(rate * seconds)) / rate
    return sum(0.1 * np.sin(2 * np.pi * each * at_s) for each in hz).astype("f4")[None]


def room_at(*rates):
    room = Room(RoomSettings(), 8)
    room.output.rates = set(rates)
    return room


@pytest.mark.parametrize("rate", [22_050, 44_100, 48_000])
def test_a_source_comes_out_unchanged_at_its_own_rate_and_without_its_top_at_a_lower(rate):
    room, audio = room_at(rate, 16_000), tones(rate, 1.2345, 440, 10_000)
    device = room.join("a", ["a"], rate)
    for start in range(0, audio.shape[1], 777):
        room.push(device, audio[:, start : start + 777])
    room.leave(device)
    products = room.take()
    np.testing.assert_array_equal(at_rate(products, rate), audio[0])
    low = at_rate(products, 16_000) - tones(16_000, 1.2345, 440)[0]
    assert np.abs(low[30:-30]).max() < 0.001


@pytest.mark.parametrize("rate", [8000, 44_100, 96_000])
def test_a_change_of_rate_holds_back_three_milliseconds_at_most(rate):
    room, given = room_at(16_000, 48_000), 0
    device = room.join("a", ["a"], rate)
    for block in range(1, 30):
        room.push(device, tones(rate, 0.02, 500))
        given += len(at_rate(room.take(), 48_000))
        assert 0 <= block * 960 - given <= 144


def test_the_full_band_stays_in_its_place_across_a_gap_and_for_a_late_listener():
    room, audio = room_at(), tones(48_000, 0.5, 12_000)
    device = room.join("a", ["a"], 48_000)
    room.push(device, audio[:, :12_345])
    room.output.rates = {48_000}
    room.push(device, audio[:, 12_345:])
    room.leave(device)
    np.testing.assert_array_equal(at_rate(room.take(), 48_000)[-1000:], audio[0, -1000:])
    room.push(room.join("a", ["a"], 48_000, after_s=1), audio)
    found = at_rate(room.take(), 48_000)
    assert np.abs(found[:48_000]).max() < 1e-3
    np.testing.assert_array_equal(found[-18_720:], audio[0, -18_720:])  # a step and a frame in


def test_gains_change_evenly_within_a_frame_whatever_the_size_of_the_pieces():
    class Steady:
        def sound(self, start, stop, rate):
            return np.ones(stop - start, np.float32)

    channel = Steady()
    stream = Stream(0, lambda frames: [{channel: 1.0} if f >= 2 else {} for f in frames])
    pieces = [piece for stop in (100, 170, 171, 500) for piece in stream.render(stop, {32_000})]
    np.testing.assert_allclose(
        at_rate(pieces, 32_000), np.clip(np.arange(1000) / 320 - 1, 0, 1), atol=1e-6
    )
