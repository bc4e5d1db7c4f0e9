from itertools import pairwise

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from micpick_dsp import simulate
from micpick_server import simulation
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from support import (
    SHARED,
    TEXTS,
    assert_heard,
    dry,
    excerpts,
    interrupted,
    needs_shared,
    nested,
    play,
    scene,
    spans,
    tracks,
    transcribe,
    wer,
    winners,
)

MONOLOGUE = simulation.ScriptLine("two_cities.wav", 13.2, 24.3, "laptop")


def texts(utterances):
    return " ".join(utterance["text"] for utterance in utterances)


def test_an_interruption_gives_two_utterances_each_with_its_own_channel(recognizer):
    first, second = heard = transcribe(interrupted(), recognizer)
    assert_heard(heard, TEXTS[:2])
    assert [(u["channel"], u["ranking"][0]["channel"], u["applied"]) for u in heard] == [
        ("1", "1", ["separation"]),
        ("2", "2", ["separation"]),
    ]
    assert second["words"][0]["start"] == pytest.approx(3.5, abs=0.2)
    assert first["words"][-1]["word"].startswith("darkness")


def test_devices_that_drift_are_separated(recognizer):
    devices = [
        soxr.resample(row, 16_000, 16_000 * (1 + ppm / 1e6))
        for row, ppm in zip(interrupted(), (0, 200, -200, 100), strict=True)
    ]
    heard = transcribe(devices, recognizer)
    assert_heard(heard, TEXTS[:2])
    assert [u["channel"] for u in heard] == ["1", "2"]


def test_one_small_array_tells_talkers_apart(recognizer, rng):
    """Four microphones 4 cm from a centre, and talkers on two sides of it."""
    voices, around = tracks(0.5, 2.8), np.arange(4) * np.pi / 2
    cycles = np.fft.rfftfreq(voices.shape[1], 1 / 16_000) * 0.04 / simulate.SOUND_M_PER_S
    audio = sum(
        np.fft.irfft(
            np.fft.rfft(voice) * np.exp(2j * np.pi * np.outer(np.cos(around - bearing), cycles))
        )
        for voice, bearing in zip(voices, (0.3, 2.2), strict=True)
    )
    assert_heard(transcribe(audio + 5e-4 * rng.standard_normal(audio.shape), recognizer), TEXTS[:2])


def test_without_enhancement_each_turn_has_its_winner_as_it_is(recognizer):
    heard = transcribe(interrupted(0.6), recognizer, enhance="none")
    assert [(u["channel"], u["applied"]) for u in heard] == [("1", []), ("2", [])]
    assert_heard(heard, TEXTS[:2])


def test_a_turn_within_another_goes_to_its_own_microphone():
    products = play(nested())
    assert winners(products) == ["2", "1"]
    assert spans(products)[0] == pytest.approx((2.8, 4.8), abs=0.3)


def test_one_setting_brings_back_one_utterance_a_stretch():
    for audio in (interrupted(), tracks(0.5, 2.5)):
        assert len(excerpts(play(audio, split_turns=False))) == 1


def test_a_turn_is_given_out_while_the_next_talker_goes_on():
    audio = simulation.meeting(
        (simulation.ScriptLine("two_cities.wav", 0.4, 6.4, "phone"), MONOLOGUE), pause_s=-1
    )
    room = Room(RoomSettings(), 8)
    device = room.join("all", list("1234"), 16_000)
    for start in range(0, int(8.4 * 16_000), 1600):
        room.push(device, audio[:, start : start + 1600])
    ended = excerpts(room.take())
    assert set(winners(ended)) == {"2"}
    assert ended[-1].end_s > 6.6
    assert room.silent_s < 0.3


@settings(max_examples=4)
@given(st.integers(300, 16_000))
def test_the_size_of_chunks_changes_no_turn(chunk):
    assert spans(play(interrupted(), chunk)) == spans(play(interrupted()))


def test_on_one_channel_the_voice_tells_where_a_turn_ends(recognizer):
    other = (
        simulation.speech(simulation.ScriptLine("endgame_nagg_nell.wav", 20.1, 22.0, "phone"))
        * 0.05
    )
    audio = np.pad(np.concatenate([dry(0)[:-4000], other, dry(2)[4000:]]), 16_000)[None]
    first, between, last = transcribe(audio, recognizer)
    assert_heard([first, last], TEXTS[::2])
    assert (between["start"], between["end"]) == pytest.approx((5.05, 6.95), abs=0.35)


@pytest.mark.parametrize("longest_s", [3, 4.3])
def test_long_talk_is_cut_between_words_and_nothing_is_lost(longest_s, recognizer):
    hurried = np.pad(np.concatenate([dry(turn)[5600:-5600] for turn in range(3)]), 16_000)[None]
    heard = transcribe(hurried, recognizer, longest_s=longest_s)
    assert len(heard) >= 3
    assert len(texts(heard).split()) == len(" ".join(TEXTS).split())
    assert wer(" ".join(TEXTS), texts(heard)) < 0.1
    assert all(a["end"] <= b["start"] + 0.1 for a, b in pairwise(heard))


def assert_one_talker(audio):
    assert all(a[1] <= b[0] for a, b in pairwise(spans(play(np.asarray(audio, np.float32)))))


@pytest.mark.parametrize(("channels", "t60_s"), [(2, 1.2), (8, 0.4), (8, 1.2), (24, 0.8)])
def test_one_talker_stays_one_however_the_room_rings(channels, t60_s, rng):
    voice = np.pad(simulation.speech(MONOLOGUE), 16_000)
    responses = [
        simulate.room_response(rng, rng.uniform(1, 6), t60_s, 100) for _ in range(channels)
    ]
    audio = np.array([signal.oaconvolve(voice, response)[: len(voice)] for response in responses])
    assert_one_talker(0.02 * (audio + 0.03 * rng.standard_normal(audio.shape)))


def test_channels_out_of_step_are_not_taken_for_talkers():
    assert_one_talker(
        [np.roll(row, lag) for row, lag in zip(scene(), (0, 2400, 900, 1700), strict=True)]
    )


@needs_shared
@pytest.mark.parametrize("room", ["aula", "meeting", "stairway"])
def test_one_talker_stays_one_in_a_measured_room(room, rng):
    voice = np.pad(simulation.speech(MONOLOGUE), 16_000)
    responses = [soundfile.read(path)[0] for path in sorted(SHARED.glob(f"data/rirs/{room}_*"))]
    audio = np.array([signal.oaconvolve(voice, response)[: len(voice)] for response in responses])
    assert_one_talker(0.05 * (audio / audio.std() + 0.03 * rng.standard_normal(audio.shape)))


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_whatever_happens_turns_are_well_formed_and_none_starts_before_it_was_said_to_be_settled(
    seed,
):
    rng, room = np.random.default_rng(seed), Room(RoomSettings(longest_s=4), 16)
    room.wants_partials = True
    talk = np.hstack([interrupted()[:, 16_000:100_000], interrupted(3)[::-1, 16_000:]])
    audio = np.vstack([talk, np.resize(tracks(1, 0.4), (2, talk.shape[1]))]).astype(np.float32)
    devices = {row: room.join(str(row), [str(row)], 16_000, aligned=True) for row in range(6)}
    finals, settled_s = [], 0
    for start in range(0, audio.shape[1], 3200):
        if rng.random() < 0.15:
            if devices[row := int(rng.integers(6))].connected:
                room.leave(devices[row])
            else:
                devices[row] = room.join(str(row), [str(row)], 16_000, aligned=True)
        for row, device in devices.items():
            if device.connected:
                room.push(device, audio[row : row + 1, start : start + 3200])
        for excerpt in excerpts(room.take()):
            assert settled_s <= excerpt.start_s < excerpt.end_s <= room.now_s
            assert np.isfinite(excerpt.standings(("ev",)).scores).all()
            finals += [excerpt.id] * (not excerpt.partial)
        settled_s = room.settled_s
    assert len(finals) == len(set(finals)) > 0


def test_the_noise_before_a_stretch_is_no_talker():
    room = Room(RoomSettings(), 4)
    play(scene(1), room=room)
    assert len(excerpts(play(interrupted(), room=room))) == 2
