import json

import numpy as np
import pytest
import soundfile

from micpick_client.events import ChannelEvent
from micpick_client.schemas import Controls
from micpick_dsp import simulate
from micpick_dsp.filters import band_limit
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.plan import rank
from micpick_server.engine.room import Room
from micpick_server.evaluation.alternatives import scored_words
from micpick_server.transcription.recording import RecordingTranscriber
from micpick_server.workers.command import CommandWorkers
from programs import micpick
from support import (
    SHARED,
    TEXTS,
    assert_heard,
    dry,
    excerpts,
    needs_shared,
    play,
    said_by,
    scene,
    spans,
    surveyed,
    tracks,
    transcribe,
    wer,
    winners,
)


def as_they_are(heard, channels):
    assert [(u["channel"], "separation" in u["applied"]) for u in heard] == [
        (c, False) for c in channels
    ]


def assert_each_track_has(heard, texts):
    for channel, text in enumerate(texts, 1):
        own = " ".join(u["text"] for u in heard if u["channel"] == str(channel))
        assert wer(text, own) < 0.2, heard


@pytest.mark.parametrize("noise", [0, 3e-4])
def test_three_who_talk_at_once_on_their_own_tracks_are_each_transcribed(noise, recognizer):
    heard = transcribe(tracks(0.5, 1.6, 3.4, noise=noise), recognizer)
    assert_each_track_has(heard, TEXTS)
    assert not any("separation" in utterance["applied"] for utterance in heard)


def test_tracks_may_be_devices_and_may_begin_in_mid_overlap(recognizer):
    first, _, second = tracks(0.3, 0, 0.5, noise=3e-4)
    assert_each_track_has(transcribe([first, second], recognizer), TEXTS[::2])


def test_a_guest_on_the_telephone_is_not_outvoted(recognizer):
    host, guest = tracks(0.5, 4.5, noise=3e-4)
    heard = transcribe(np.tile([host, band_limit(guest, 300, 3400, order=12)], 2), recognizer)
    assert_each_track_has(heard, [f"{text} {text}" for text in TEXTS[:2]])
    assert heard[-1]["ranking"][0]["health"] == "narrow-band"


def test_a_gates_silence_is_no_fault_however_long_the_other_side_talks():
    monologue = np.tile(tracks(0.5), 7) * [[1], [0]]
    products = play(np.hstack([tracks(4.5, 0.5), monologue, tracks(4.5, 0.5)]))
    assert "".join(winners(products)) == "2" + "1" * 8 + "21"
    events = [event for event in products if isinstance(event, ChannelEvent)]
    assert [event.health for event in events if event.at > 5.5] == ["offline"] * 2
    assert {place.health for each in excerpts(products)[1:] for place in rank(each)[0]} == {"ok"}


def test_a_microphone_that_falls_silent_in_a_room_is_still_at_fault():
    audio = np.hstack([scene(1), scene(1) * np.float32([[1], [0], [1], [1]])])
    events = [e for e in play(audio) if isinstance(e, ChannelEvent) and e.channel == "2"]
    assert [event.health for event in events][-2:] == ["muted", "offline"]


def test_a_track_that_is_muted_in_mid_turn_keeps_what_came_before_and_gets_nothing_more():
    audio, room = tracks(0.5, 2.2), Room(RoomSettings(), 8)
    device = room.join("all", ["1", "2"], 16_000)
    for start in range(0, audio.shape[1], 8000):
        if start == 56_000:
            room.control("2", Controls(muted=True))
        room.push(device, audio[:, start : start + 8000])
    assert winners(products := room.take()) == ["1", "2", "1"]
    assert spans(products)[1][1] <= 3.5


def test_a_room_and_a_guest_on_a_line(recognizer):
    line = np.zeros((1, scene(2).shape[1]), np.float32)
    line[0, 48_000:][: len(dry(2))] = dry(2)
    heard = transcribe(np.vstack([scene(2), line]), recognizer)
    assert_heard(heard, [TEXTS[0], TEXTS[2], TEXTS[1]])
    as_they_are(heard, "152")


def test_a_microphone_that_was_deaf_to_the_first_talker_doubles_no_later_one(recognizer, rng):
    audio = scene().copy()
    audio[1, :85_000] = audio[1, :8000].std() * simulate.fan(rng, 85_000)
    heard = transcribe(audio, recognizer)
    assert_heard(heard)
    assert [u["channel"] for u in heard] == ["1", "2", "3"]


@pytest.mark.parametrize("leak_db", [-10, -20, -35])
def test_headsets_that_leak_give_each_word_once(leak_db, recognizer):
    voices = tracks(0.5, 2.8, noise=2e-4)
    heard = transcribe(
        voices + 10 ** (leak_db / 20) * np.roll(voices[::-1], 70, axis=1), recognizer
    )
    assert_heard(heard, TEXTS[:2])
    assert [u["channel"] for u in heard] == ["1", "2"]


@needs_shared
@pytest.mark.parametrize("clip", ["ex1", "ex2", "ex3"])
def test_real_headsets_give_each_word_once(clip, recognizer):
    audio = np.array(
        [soundfile.read(SHARED / f"data/real/ami/{clip}.headset{n}.wav")[0] for n in "12"]
    )
    heard = transcribe(audio, recognizer)
    assert {u["channel"] for u in heard} == {"1", "2"}
    words = [scored_words(" ".join(u["text"] for u in heard if u["channel"] == n)) for n in "12"]
    one, other = ({tuple(said[n : n + 3]) for n in range(len(said) - 2)} for said in words)
    assert not one & other


@needs_shared
@pytest.mark.parametrize("case", ["one-side-first", "phone-guest", "quick-turns"])
def test_calls_as_people_record_them(case):
    folder = SHARED / "data/field" / case
    done = micpick("transcribe", *sorted(folder.glob("*.flac")))
    turns = json.loads((folder / "reference.json").read_text())["turns"]
    assert wer(" ".join(turn["text"] for turn in turns), done.stdout) <= 0.12


def test_a_murmur_on_an_open_line_is_no_line_and_takes_no_word(recognizer):
    host, _, guest = tracks(0.5, 0, 5.5, noise=2e-5)
    murmur = said_by("Nagg")[0]
    guest[: len(murmur)] += murmur / 50
    assert_each_track_has(surveyed([host, guest], recognizer), TEXTS[::2])


def test_a_clipped_channel_and_its_quieter_copy_are_one_talker(recognizer):
    voice = tracks(0.5, noise=1e-4)[0]
    (heard,) = transcribe(np.array([np.clip(voice * 40, -1, 1), voice]), recognizer)
    assert (heard["channel"], wer(TEXTS[0], heard["text"]) < 0.2) == ("2", True)


def test_music_gives_no_line_and_the_talk_above_it_is_whole(recognizer, rng):
    voice = tracks(7)[0]
    time = np.arange(8000) / 16_000
    notes = [
        np.exp(-3 * time) * sum(np.sin(2 * np.pi * hz * n * time) / n for n in range(1, 6))
        for hz in 220 * 2 ** (rng.choice([0, 3, 5, 7, 10, 12], 25) / 12)
    ]
    music = np.concatenate(notes) * np.where(np.arange(len(voice)) < 100_000, 0.05, 0.01)
    heard = transcribe((voice + music)[None], recognizer)
    assert_heard([{"text": " ".join(u["text"] for u in heard)}], TEXTS[:1])
    assert min(u["words"][0]["start"] for u in heard) > 6.5


def test_one_voice_a_side_in_short_turns_on_the_telephone_is_two_speakers(recognizer):
    call, talk = np.zeros((2, 11 * 16_000), np.float32), [dry(1), dry(2)]
    halves = [half for each in talk for half in np.split(each, [len(each) // 2])]
    for number, half in enumerate(halves):
        call[number % 2, 8000 + number * 40_000 :][: len(half)] = band_limit(half, 300, 3400)
    heard = surveyed(call, recognizer)
    assert {(u["channel"], u["speaker"]) for u in heard} == {("1", "S1"), ("2", "S2")}


@pytest.mark.parametrize("trouble", ["leaves", "joins", "skips"])
def test_a_second_device_that_is_unsteady_in_mid_sentence_does_no_harm(trouble, recognizer):
    steady, other = scene(2)[:2]
    room, at = Room(RoomSettings(speakers=False), 2), 120_000  # within the second sentence
    (workers := CommandWorkers(None, 0)).built_in = recognizer
    transcriber = RecordingTranscriber(room.policy, {}, workers, 0, print)
    feeds = {room.join("steady", ["steady"], 16_000): steady}
    if trouble == "skips":
        other = np.concatenate([other[:at], other[at + 6400 :], other[:6400]])
    for start in range(0, len(steady), 1600):
        if start == at * (trouble == "joins"):
            feeds[second := room.join("other", ["other"], 16_000)] = other
        if start == at and trouble == "leaves":
            room.leave(second)
            del feeds[second]
        for device, samples in feeds.items():
            room.push(device, samples[None, start : start + 1600])
    for device in feeds:
        room.leave(device)
    for excerpt in excerpts(room.take()):
        transcriber.add(excerpt)
    transcriber.finish()
    assert_heard([line.model_dump() for line in transcriber.release()], TEXTS[:2])
