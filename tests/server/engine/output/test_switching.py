import numpy as np
import pytest

from micpick_client.schemas import Controls
from micpick_dsp import simulate
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from support import interrupted, play, scene, spans, stream, switches, tracks


def test_the_instant_output_adds_no_delay():
    room = Room(RoomSettings(), 8)
    room.output.rates = {16_000}
    room.push(room.join("all", ["1", "2", "3", "4"], 16_000), scene()[:, :77])
    np.testing.assert_array_equal(stream(room.take()), scene()[0, :77])


def test_the_switch_fades_without_a_step():
    room, hum = Room(RoomSettings(), 8), np.cos(np.arange(8000, dtype="f4") * np.pi / 400) / 2
    room.output.rates, audio = {16_000}, np.array([hum, -hum])
    device = room.join("all", ["1", "2"], 16_000)
    room.push(device, audio)
    room.control("1", Controls(muted=True))
    room.push(device, audio)
    played = stream(room.take())
    np.testing.assert_array_equal(played[:8000], hum)
    np.testing.assert_array_equal(played[-4000:], -hum[-4000:])
    assert np.abs(np.diff(played)).max() < 0.01


def test_a_late_listener_hears_nothing_of_a_channel_that_was_muted_before(rng):
    room, audio = Room(RoomSettings(), 8), rng.normal(0, 0.1, (2, 8000)).astype("f4")
    device = room.join("all", ["1", "2"], 16_000)
    room.push(device, audio)
    room.control("1", Controls(muted=True))
    room.push(device, audio)
    room.output.rates = {16_000}
    room.push(device, audio)
    np.testing.assert_array_equal(stream(room.take()), audio[1])


def test_the_output_is_whole_and_switches_only_in_silence():
    products = play(scene())
    assert len(stream(products)) == scene().shape[1]
    assert [channel for _, channel in switches(products)] == ["1", "2", "3"]
    assert not any(
        start + 0.3 < at < end for at, _ in switches(products) for start, end in spans(products)
    )


def test_the_output_matches_levels_across_unlike_gains():
    audio = np.hstack([scene(2), scene(2)[:, 88_000:]]) * np.float32([[1], [0.02], [1], [1]])
    products = play(audio)
    first, _, again = (
        stream(products)[int(a * 16_000) : int(b * 16_000)].std() for a, b in spans(products)
    )
    assert 20 * np.log10(again / first) == pytest.approx(0, abs=3)


def test_hysteresis_keeps_the_output_on_one_of_two_equals(rng):
    twins = scene()[3] + 0.002 * np.array([simulate.fan(rng, scene().shape[1]) for _ in range(2)])
    assert len(switches(play(twins))) == 1


def test_lookahead_puts_each_talker_on_air_before_the_first_word():
    products = play(scene(), output_mode="lookahead")
    assert len(stream(products)) == scene().shape[1]
    on_air = [
        max(s for s in switches(products) if s[0] <= start + 0.3)[1] for start, _ in spans(products)
    ]
    assert on_air == ["1", "2", "3"]


@pytest.mark.parametrize("audio", [interrupted(1), tracks(1, 3.8)], ids=["room", "call"])
def test_lookahead_follows_a_change_of_talker_with_no_silence(audio):
    products = play(audio, output_mode="lookahead")
    assert switches(products)[1:] == [(pytest.approx(4.9, abs=0.4), "2")]
    assert len(stream(products)) == audio.shape[1]
