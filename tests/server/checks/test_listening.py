"""What is said of each microphone, from the engine's own hearing of a recording."""

import numpy as np
import pytest
import soundfile

from micpick_dsp import simulate
from micpick_server.checks.listening import check_files
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from support import scene, tracks


@pytest.fixture
def checked(tmp_path):
    def check(audio):
        soundfile.write(path := tmp_path / "room.wav", np.transpose(audio), 16_000, "PCM_16")
        return [*check_files(Room(RoomSettings(), 16), [path], lambda _: id)]

    return check


def said(findings):
    return [(each.subject, each.condition, each.grade) for each in findings]


def test_a_healthy_room_has_no_fault_and_only_its_wall_is_far(checked):
    good = [(name, "good", "ok") for name in "123"]
    assert said(checked(scene())) == [*good, ("4", "far", "note")]


def test_each_fault_is_named_on_its_own_microphone_with_what_to_do(checked, rng):
    laptop, phone, tablet, wall = scene()
    findings = checked(
        [
            laptop,
            np.clip(phone * 20, -1, 1),
            tablet + simulate.hum(rng, len(tablet)) * tablet.std() / 8,
            np.zeros_like(wall),
            rng.normal(0, 1e-3, len(wall)),
            np.roll(laptop, 300) / -3,
            wall + simulate.fan(rng, len(wall)) * wall.std() * 1.2,
        ]
    )
    faults = enumerate(["clipping", "humming", "dead", "dead", "copy", "far"], 2)
    assert said(findings) == [("1", "good", "ok"), *((str(n), f, "fault") for n, f in faults)]
    advice = ["gain down", "power leads", "pure silence", "cable", "copy of 1,", "nearer"]
    assert all(words in each.text for words, each in zip(advice, findings[1:], strict=True))


def test_one_that_falls_silent_is_dead_and_the_others_are_not_blamed(checked):
    audio = scene().copy()
    audio[3, 5 * 16_000 + 8000 :] = 0
    assert said(checked(audio)) == [*((n, "good", "ok") for n in "123"), ("4", "dead", "fault")]


def test_the_silences_of_a_call_s_tracks_are_no_fault(checked):
    assert said(checked(tracks(0.5, 4.5, 8.5))) == [(name, "good", "ok") for name in "123"]


@pytest.mark.parametrize("noise", [simulate.fan, simulate.hum, simulate.clinks])
def test_without_talk_nothing_is_guessed(checked, noise, rng):
    findings = checked([noise(rng, 80_000) * 0.02, np.zeros(80_000)])
    assert said(findings) == [("microphones", "no-talk", "fault"), ("2", "silent", "note")]
    assert findings[0].text.startswith("nobody talked in 5 s")
