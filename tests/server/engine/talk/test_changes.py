import numpy as np
import pytest
from scipy import signal

from micpick_client.schemas import Controls
from micpick_server import simulation
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from micpick_server.engine.talk.changes import TalkChange
from support import TURNS, dry, interrupted, scene, tracks


def told(audio, room=None, **settings):
    """Each change, after the time at which it was told."""
    room = room or Room(RoomSettings(**settings), 8)
    room.wants_talk, changes = True, []
    device = room.join("all", [str(row + 1) for row in range(len(audio))], 16_000)
    for start in [*range(0, audio.shape[1], 1600), None]:
        room.leave(device) if start is None else room.push(device, audio[:, start : start + 1600])
        changes += [(room.now_s, each) for each in room.take() if isinstance(each, TalkChange)]
    return changes


def story(changes):
    """Without the starts that only say which seat it is."""
    steps = dict.fromkeys((each.id, each.state, each.channel) for _, each in changes)
    return [f"{state} {channel}" for _, state, channel in steps]


def test_each_talker_is_told_within_half_a_second_of_their_first_word():
    changes, onsets = told(scene()), {}
    assert story(changes) == ["start 1", "end 1", "start 2", "end 2", "start 3", "end 3"]
    for told_s, change in changes:
        onsets.setdefault(change.id, (told_s, change.at))
    assert [at for _, at in onsets.values()] == pytest.approx([1.1, 5.9, 10.3], abs=0.2)
    assert all(told_s - at <= 0.5 for told_s, at in onsets.values())


@pytest.mark.parametrize("audio", [interrupted(), tracks(1, 3)], ids=["room", "call"])
def test_overlap_shows_as_two_talkers(audio):
    assert story(told(audio)) == ["start 1", "start 2", "end 1", "end 2"]


@pytest.mark.parametrize(("start_s", "seconds"), [(3, 0.5), (5.5, 0.25)], ids=["over", "after"])
def test_a_short_word_is_no_talk(start_s, seconds, rng):
    audio, word = rng.normal(0, 1e-4, (2, 112_000)).astype("f4"), dry(1)[16_000:]
    audio[0, 12_000:][: len(dry(2))] += dry(2)
    audio[1, int(start_s * 16_000) :][: int(seconds * 16_000)] += word[: int(seconds * 16_000)]
    assert set(story(told(audio))) == {"start 1", "end 1"}


def test_a_fit_of_coughing_is_no_talk(rng):
    cough = signal.lfilter([1], [1, -0.8], rng.normal(0, 0.2, 5600)) * np.geomspace(1, 0.05, 5600)
    audio = np.pad(np.tile(cough, 3), 32_000) * [[1], [0.3], [0.2]]
    assert told((audio + rng.normal(0, 3e-4, audio.shape)).astype("f4")) == []


def test_long_talk_that_is_cut_into_turns_is_one():
    audio = simulation.meeting((simulation.ScriptLine("two_cities.wav", 0.4, 6.4, "laptop"),))
    assert story(told(audio, longest_s=3, hang_over_s=1)) == ["start 1", "end 1"]


def test_talk_ends_when_its_device_leaves_and_a_muted_track_has_none():
    assert story(told(simulation.meeting(TURNS[:1])[:, :48_000])) == ["start 1", "end 1"]
    (room := Room(RoomSettings(), 8)).control("1", Controls(muted=True))
    assert story(told(tracks(1, 3), room)) == ["start 2", "end 2"]
