import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from micpick_client.events import ChannelEvent
from micpick_client.schemas import Controls
from micpick_dsp import simulate
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.plan import rank
from micpick_server.engine.room import Room
from micpick_server.engine.talk import voices
from support import TURNS, excerpts, play, said_by, scene, spans, stream, switches, winners


def test_each_utterance_goes_to_the_microphone_beside_its_talker():
    assert winners(play(scene())) == ["1", "2", "3"]


@settings(max_examples=6)
@given(st.integers(37, 16_000))
def test_the_size_of_chunks_changes_nothing(chunk):
    whole, chunked = play(scene()), play(scene(), chunk)
    assert (spans(chunked), switches(chunked)) == (spans(whole), switches(whole))
    np.testing.assert_array_equal(stream(chunked), stream(whole))


def test_a_change_of_talker_without_a_pause_splits_the_utterance():
    hurried = scene(2, pause_s=-0.4)
    assert len(excerpts(play(hurried, split_turns=False))) == 1
    products = play(hurried)
    assert winners(products) == ["1", "2"]
    assert spans(products)[0][1] == pytest.approx(1 + TURNS[0].end_s - TURNS[0].start_s, abs=0.15)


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


def test_a_room_that_may_not_wait_judges_its_turns_once_the_network_has_answered(monkeypatch):
    audio, answered = np.pad(said_by("Reader", 1), ((0, 0), (0, 16_000))), threading.Event()
    expected, network = spans(play(audio)), voices.network(None)
    monkeypatch.setattr(voices, "network", lambda path: lambda x: answered.wait(60) and network(x))
    room = Room(RoomSettings(), 1)
    room.may_wait, device = False, room.join("all", ["1"], 16_000)
    for start in range(0, audio.shape[1], 8000):
        room.push(device, audio[:, start : start + 8000])
    assert (spans(room.take()), room.awaited_by(device, 0.1).done()) == ([], False)
    answered.set()
    room.leave(device)
    assert spans(room.take()) == expected != []
