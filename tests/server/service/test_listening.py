"""Pauses, and rooms that listen only in meetings."""

import io
import json
import signal
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
import soundfile

from micpick_dsp.pcm import to_s16le
from programs import receive, until
from support import TEXTS, assert_heard, dry, scene, wer

SECOND = 32_000  # bytes


def post(server, room, route, **body):
    response = server.http.post(f"/v1/rooms/{room}/{route}", json=body or None)
    assert response.is_success, response.text
    return response.json()


def until_offline(events):
    """The events up to a device's leaving."""
    seen = [json.loads(events.recv(60))]
    while seen[-1].get("health") != "offline":
        seen.append(json.loads(events.recv(60)))
    return seen


def test_a_paused_room_ranks_and_keeps_and_sends_nothing_of_what_is_said(server, room):
    audio = scene()
    with server.socket(room, "events") as events, server.socket(room, "output") as output:
        paused = {"listening": False, "paused": True, "listen": "always"}
        assert post(server, room, "pause") == post(server, room, "pause") == paused
        assert server.send(room, audio) == []
        seen, sound = until_offline(events), b""
        while len(sound) < audio.shape[1] * 2 - SECOND:
            sound += frame if isinstance(frame := output.recv(60), bytes) else b""
        assert {event["type"] for event in seen} - {"levels", "warning"} == {
            *("listening", "channel", "switch", "talk")
        }
        assert not any(sound)
        assert [event["paused"] for event in seen if event["type"] == "listening"] == [True]
        assert not any("speaker" in event for event in seen)
    assert server.get(room, "speakers")["speakers"] == []
    ranking = server.get(room, "ranking")
    assert (ranking["channel"], ranking["utterance"]) == ("3", None)
    shares = [channel["share"] for channel in server.get(room, "channels")["channels"]]
    assert shares == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0], abs=0.01)
    assert (server.metric("listening", room=room), server.metric("paused", room=room)) == (0, 1)

    assert post(server, room, "resume")["listening"]
    assert_heard(server.send(room, audio))


@contextmanager
def speaking(server, room, audio):
    """Gives a function that sends up to that second, and waits until the room has it."""
    data, sent = to_s16le(audio), 0

    def say(until_s):
        nonlocal sent
        sender.send(data[sent : (sent := min(round(until_s * 16_000) * 2, len(data)))])
        until(lambda: server.metric("audio_seconds_total", room=room) > sent / SECOND - 0.01)

    with server.socket(room, "audio") as sender:
        yield say
        say(len(data) / SECOND)
        sender.send('{"type": "end"}')
        receive(sender, "done")


def test_a_pause_in_mid_sentence_leaves_out_its_own_words_and_audio_and_no_others(server, room):
    audio = np.pad(dry(), (8000, 16_000))
    whole = server.send(f"{room}-", audio[None])[0]["words"]
    start_s, end_s = (round(whole[n]["start"], 1) for n in (3, -3))
    meeting = post(server, room, "meetings", name="m", record=True)
    with speaking(server, room, audio) as say:
        say(start_s)
        post(server, room, "pause")
        assert len(server.utterances(room)) == 1
        say(end_s)
        post(server, room, "resume")
    post(server, room, f"meetings/{meeting['id']}/end")
    before, after = lines = server.utterances(room)
    zero_s = meeting["start"]
    assert before["end"] - zero_s < start_s + 0.15 and after["start"] - zero_s > end_s - 0.15
    said, heard = ([w["word"] for w in each] for each in (whole, before["words"] + after["words"]))
    assert wer(" ".join(said[:3] + said[-3:]), " ".join(heard)) <= 0.5, lines
    wav = server.http.get(f"/v1/rooms/{room}/meetings/{meeting['id']}/audio").content
    edges = [
        int(16_000 * (at_s + margin_s)) for at_s in (start_s, end_s) for margin_s in (-0.2, 0.2)
    ]
    peaks = [np.abs(part).max() for part in np.split(soundfile.read(io.BytesIO(wav))[0], edges)]
    assert peaks[2] < 0.001 and min(peaks[0], peaks[4]) > 0.02


def test_talk_from_a_pause_is_not_written_down_when_it_comes_after_it(server, room):
    """A phone that was cut off sends what it has kept."""
    with server.socket(room, "audio", device="wall") as wall:
        wall.send(bytes(SECOND))
        wall.send('{"type": "end"}')
        receive(wall, "done")
    post(server, room, "pause")
    kept = to_s16le(dry()[:64_000])
    time.sleep(len(kept) / SECOND)
    post(server, room, "resume")
    with server.socket(room, "audio", device="phone", session="abcdefgh") as phone:
        phone.send(json.dumps({"type": "state", "offset": 0, "waiting": len(kept), "live": True}))
        phone.send(kept)
        phone.send(bytes(SECOND) + to_s16le(dry(2)))
        phone.send('{"type": "end"}')
        receive(phone, "done")
    heard = " ".join(line["text"] for line in server.utterances(room))
    assert wer(TEXTS[2], heard) < 0.4, heard


def test_listening_in_meetings_only_and_a_pause_outlast_a_power_cut_and_a_full_disk(launch):
    server = launch(config={"defaults": {"listen": "meetings", "store_audio": True}})
    assert server.send("r", dry(0)[None]) == []
    assert server.get("r", "listening") == {
        "listening": False,
        "paused": False,
        "listen": "meetings",
    }
    meeting = post(server, "r", "meetings", name="m")
    assert server.get("r", "listening")["listening"]
    assert_heard(server.send("r", dry(1)[None]), TEXTS[1:2])
    post(server, "r", "pause")
    server.stop(signal.SIGKILL)
    server.start()
    assert server.metric("paused", room="r") == 1  # before anyone has opened the room
    assert len(server.send("r", dry(0)[None])) == 1
    server.logged("room 'r': not listening: paused")
    post(server, "r", "resume")
    post(server, "r", f"meetings/{meeting['id']}/end")
    assert len(server.send("r", dry(0)[None])) == 1
    with server.socket("r", "events", after=0) as events:
        states = [receive(events, "listening")["listening"] for _ in range(4)]
    assert states == [True, False, True, False]
    assert server.get("r", "transcript", format="json").get("gaps", []) == []

    post(server, "r", "meetings", name="next")
    psutil.Process(server.process.pid).rlimit(psutil.RLIMIT_FSIZE, (4096, psutil.RLIM_INFINITY))
    refusal = server.http.post("/v1/rooms/r/pause")
    assert (refusal.status_code, "the room is paused" in refusal.text) == (503, True)
    assert not server.get("r", "listening")["listening"]
