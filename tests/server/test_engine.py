from itertools import pairwise

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from micpick_client.events import ChannelEvent, SwitchEvent
from micpick_client.schemas import Controls
from micpick_dsp import simulate
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.plan import rank
from micpick_server.engine.room import Dropped, Room
from support import MICROPHONES, excerpts, play, scene


def winners(products):
    return [rank(excerpt)[0][0].channel for excerpt in excerpts(products)]


def spans(products):
    return [(excerpt.start_s, excerpt.end_s) for excerpt in excerpts(products)]


def stream(products):
    return np.concatenate([product for product in products if isinstance(product, np.ndarray)])


def switches(products):
    return [(event.at, event.channel) for event in products if isinstance(event, SwitchEvent)]


def test_each_utterance_goes_to_the_microphone_beside_its_talker():
    assert winners(play(scene())) == ["1", "2", "3"]


@settings(max_examples=6)
@given(st.integers(37, 16_000))
def test_the_size_of_chunks_changes_nothing(chunk):
    whole, chunked = play(scene()), play(scene(), chunk)
    assert (spans(chunked), switches(chunked)) == (spans(whole), switches(whole))
    np.testing.assert_array_equal(stream(chunked), stream(whole))


def test_the_instant_output_adds_no_delay():
    room = Room(RoomSettings(), 8)
    room.wants_output = True
    room.push(room.join("all", ["1", "2", "3", "4"], 16_000), scene()[:, :77])
    np.testing.assert_array_equal(stream(room.take()), scene()[0, :77])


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


def test_a_change_of_talker_without_a_pause_splits_the_utterance():
    hurried = scene(2, pause_s=-0.4)
    assert len(excerpts(play(hurried, split_turns=False))) == 1
    products = play(hurried)
    assert winners(products) == ["1", "2"]
    assert spans(products)[0][1] == pytest.approx(4.5, abs=0.35)


def test_broken_channels_never_win_and_say_why(rng):
    near, samples = scene()[0], scene().shape[1]
    broken = [
        0 * near,
        near * np.repeat(rng.random(samples // 1600 + 1) > 0.3, 1600)[:samples],
        near + 4 * near.std() * simulate.hum(rng, samples),
        near + 2 * near.std() * simulate.typing(rng, samples),
        0.01 * simulate.fan(rng, samples),
    ]
    products = play(np.vstack([broken, scene()[3]]))
    assert winners(products) == ["6"] * 3
    health = {place.channel: place.health for place in rank(excerpts(products)[-1])[0]}
    assert [health[name] for name in "123456"] == [
        "dead",
        "dropouts",
        "hum",
        "impulsive",
        "dead",
        "ok",
    ]
    assert ("3", "hum") in [(e.channel, e.health) for e in products if isinstance(e, ChannelEvent)]
    assert switches(products)[-1][1] == "6"


def test_with_no_healthy_channel_the_least_bad_serves():
    near = scene(1)[0]
    assert winners(play(np.array([0 * near, np.clip(near, -near.std(), near.std())]))) == ["2"]


@pytest.mark.parametrize(
    ("channel", "controls", "expected"),
    [
        ("4", Controls(pinned=True), "444"),
        ("4", Controls(weight=20), "444"),
        ("2", Controls(muted=True), "1?3"),
    ],
)
def test_operators_overrule_the_ranking(channel, controls, expected):
    room = Room(RoomSettings(), 8)
    room.control(channel, controls)
    won = "".join(winners(play(scene(), room=room)))
    assert won == expected.replace("?", won[1].replace("2", ""))


def test_samples_that_are_no_numbers_poison_nothing():
    audio = scene().copy()
    audio[:, 40_000:40_003] = np.nan, np.inf, -np.inf
    products = play(audio)
    assert winners(products) == ["1", "2", "3"]
    assert np.isfinite(stream(products)).all()


def feed(room, streams, stop_s=None, start_s=0):
    """Push (device, rate, samples) streams side by side, 100 ms at a time."""
    products = []
    for tenth in range(
        start_s * 10, int(10 * (stop_s or max(len(x) / rate for _, rate, x in streams) + 0.1))
    ):
        for device, rate, samples in streams:
            piece = samples[None, tenth * rate // 10 : (tenth + 1) * rate // 10]
            if piece.size:
                room.push(device, piece)
            elif device.connected:
                room.leave(device)
        for excerpt in excerpts(taken := room.take()):
            rank(excerpt)
        products += taken
    return products


def test_devices_out_of_step_are_aligned_and_nothing_is_doubled():
    room, audio = Room(RoomSettings(), 8), np.tile(scene(), 5)
    streams = []
    for name, row, rate, late_s, ppm in zip(
        MICROPHONES,
        audio,
        (16_000, 48_000, 44_100, 22_050),
        (0, 2, 0.7, 1.3),
        (0, 200, -200, 0),
        strict=True,
    ):
        samples = soxr.resample(
            np.concatenate([np.tile(row[:8000], 4)[: int(late_s * 16_000)], row]),
            16_000,
            rate * (1 + ppm / 1e6),
        )
        streams.append((room.join(name, [name], rate), rate, samples))
    products = feed(room, streams, stop_s=85)
    assert winners(products) == MICROPHONES[:3] * 5
    assert all(a[1] <= b[0] for a, b in pairwise(spans(products)))
    first = streams[0][0].offset_s
    assert [first - device.offset_s for device, _, _ in streams] == pytest.approx(
        [0, 2, 0.7, 1.3], abs=0.06
    )
    assert [device.drift.ppm for device, _, _ in streams[1:]] == pytest.approx(
        [200, -200, 0], abs=130
    )


def test_a_device_that_catches_up_after_a_stall_is_in_step_again():
    room = Room(RoomSettings(), 8)
    steady, hiccup = (
        (room.join(n, [n], 16_000), 16_000, scene()[row]) for n, row in (("a", 0), ("b", 1))
    )
    products = feed(room, [steady, hiccup], stop_s=5)
    room.stall(hiccup[0])
    products += feed(room, [steady], start_s=5, stop_s=7)
    assert len(excerpts(products)) == 1
    products += feed(room, [hiccup], start_s=5, stop_s=7) + feed(
        room, [steady, hiccup], start_s=7, stop_s=11
    )
    assert winners(products)[:2] == ["a", "b"]
    assert [round(p.seconds) for p in products if isinstance(p, Dropped)] == [2]
