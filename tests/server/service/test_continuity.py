"""Talk across restarts, cuts, mutes and the edges of meetings."""

import asyncio
import json
import re
import signal
import time
from contextlib import AsyncExitStack
from datetime import UTC, datetime

import numpy as np
import psutil
import pytest

from micpick_client import AsyncClient
from micpick_dsp.pcm import to_s16le
from programs import receive, until
from support import PHRASES, TEXTS, assert_heard, dry, scene, wer

SECOND = 32_000  # bytes
SESSION = {"device": "phone", "session": "abcdefgh"}


def has_taken(server, room, seconds):
    until(lambda: server.metric("audio_seconds_total", room=room) > seconds)


def said(server, room, **query):
    return [
        line["text"]
        for line in server.get(room, "transcript", format="json", **query)["utterances"]
    ]


async def test_a_kill_and_a_restart_in_mid_sentence_lose_no_word_and_double_none(launch):
    server, audio, events = launch(), scene(), []

    async def follow(client):
        async for event in client.events("r"):
            events.append(event)

    async def send(start_s, stop_s):
        for start in range(round(start_s * 16_000), round(stop_s * 16_000), 1600):
            for row, phone in enumerate(phones):
                await phone.send(to_s16le(audio[row, start : start + 1600]))

    async with AsyncClient(server.url) as client:
        follower = asyncio.create_task(follow(client))
        phones = [client.microphone("r", name, backlog_s=30) for name in ("a", "b")]
        async with AsyncExitStack() as sending:
            other = sending.enter_context(server.socket("unkept", "audio", device="card"))
            other.send(to_s16le(dry()[:16_000]))
            await asyncio.to_thread(has_taken, server, "unkept", 0.9)
            for phone in phones:
                await sending.enter_async_context(phone)
            await send(0, 7.5)
            await asyncio.to_thread(until, lambda: server.utterances("r"))
            server.stop(signal.SIGKILL)
            await send(7.5, 11.5)
            await asyncio.to_thread(server.start)
            await asyncio.to_thread(until, lambda: len(server.utterances("r")) > 1)
            assert await asyncio.to_thread(server.stop) == 0
            await send(11.5, audio.shape[1] / 16_000)
            await asyncio.to_thread(server.start)
        follower.cancel()
        lines = await client.utterances("r")
        spoken, heard = " ".join(TEXTS), " ".join(line.text for line in lines)
        assert wer(spoken, heard) < 0.25, heard
        assert len(heard.split()) == pytest.approx(len(spoken.split()), abs=2), heard
        assert [line.start for line in lines[:2]] == pytest.approx([0.8, 5.7], abs=0.5)
        assert len({line.id for line in lines}) == len(lines)
        assert await client.gaps("r") == []
        assert [(gap.device, gap.end) for gap in await client.gaps("unkept")] == [("card", None)]
    last = {event.id: event for event in events if event.type in ("partial", "utterance")}
    assert not [event for event in last.values() if event.type == "partial" and event.text]


def test_a_sender_is_told_to_keep_an_open_sentence_and_may_forget_one_that_is_stored(server, room):
    data = to_s16le(np.concatenate([dry(0), np.zeros(160_000, "f4"), dry(1)[:40_000]]))
    with server.socket(room, "audio", **SESSION) as sender:
        sender.send(data)
        ack = until(lambda: (ack := receive(sender, "ack"))["stored"] > len(dry(0)) * 2 and ack)
        assert server.utterances(room)
        assert ack["stored"] < len(data) - 2.5 * SECOND


def test_audio_that_a_sender_has_given_up_is_a_gap_for_it_and_in_the_transcript(server, room):
    first, second = to_s16le(dry(0)), to_s16le(dry(1))
    with server.socket(room, "audio", **SESSION) as sender:
        sender.send(first)
        sender.send(json.dumps({"type": "state", "offset": len(first) + 100 * SECOND}))
        sender.send(second)
        assert "100.0 s of audio were lost" in receive(sender, "warning")["message"]
        assert receive(sender, "ack", lost_s=100)
        sender.send('{"type": "end"}')
        receive(sender, "done")
    assert_heard(lines := server.utterances(room), TEXTS[:2])
    (gap,) = server.get(room, "gaps")["gaps"]
    assert (gap["start"], gap["end"], lines[1]["start"]) == pytest.approx(
        (4.3, 104.3, 104.5), abs=0.4
    )
    for kind in ("text", "markdown", "html"):
        text = server.http.get(f"/v1/rooms/{room}/transcript", params={"format": kind}).text
        assert re.search("darkness.*Audio from phone is missing for 2 min.*despair", text, re.S), (
            text
        )


def test_a_mute_holds_from_the_click_to_the_next_and_takes_no_word_from_before(server, room):
    speech, pause = dry(0), 2.05  # the pause lies between its two phrases
    with server.socket(room, "audio", device="a") as sender:
        parts = speech[: int(pause * 16_000)], dry(1)[4000:-4000], dry(2)[4000:]
        for number, part in enumerate(parts):
            if number:
                has_taken(server, room, sum(map(len, parts[:number])) / 16_000 - 0.05)
                server.http.patch(f"/v1/rooms/{room}/channels/a", json={"muted": number == 1})
            sender.send(to_s16le(part))
        sender.send('{"type": "end"}')
        receive(sender, "done")
    assert_heard(server.utterances(room), [PHRASES[0], TEXTS[2]])


def test_talk_is_cut_where_a_meeting_starts_and_ends(server, room):
    path, sent_s = f"/v1/rooms/{room}/meetings", 0
    with server.socket(room, "audio") as sender:

        def say(turn):
            nonlocal sent_s
            sender.send(to_s16le(audio := dry(turn)[4000:-4000]))
            has_taken(server, room, (sent_s := sent_s + len(audio) / 16_000) - 0.05)

        say(0)
        meeting = server.http.post(path).json()
        say(1)
        ended = server.http.post(f"{path}/{meeting['id']}/end").json()
        assert wer(TEXTS[1], " ".join(said(server, room, meeting=meeting["id"]))) < 0.25
        say(2)
    until(lambda: len(server.utterances(room)) == 3)
    lines = server.utterances(room)
    assert [line.get("meeting") for line in lines] == [None, meeting["id"], None]
    times = [datetime.fromisoformat(line["time"]) for line in lines]
    assert times == sorted(times) and times[-1] < datetime.now(UTC)
    assert meeting["start"] <= lines[1]["start"] < lines[1]["end"] <= ended["end"] + 0.1


def test_minutes_count_the_time_when_no_microphone_was_on(server, room):
    meeting = server.http.post(f"/v1/rooms/{room}/meetings").json()
    time.sleep(3)
    (line,) = server.send(room, dry()[None])
    since_start = datetime.fromisoformat(line["time"]) - datetime.fromisoformat(meeting["started"])
    assert (
        3 < line["start"] - meeting["start"] == pytest.approx(since_start.total_seconds(), abs=0.6)
    )


def test_on_a_full_disk_nothing_is_called_done_or_half_done_and_no_number_is_used_twice(launch):
    server = launch()
    meeting = server.http.post("/v1/rooms/r/meetings").json()
    process = psutil.Process(server.process.pid)
    with server.socket("r", "events") as events:
        process.rlimit(psutil.RLIMIT_FSIZE, (4096, psutil.RLIM_INFINITY))
        for method, route in [
            ("POST", "meetings"),
            ("POST", f"meetings/{meeting['id']}/end"),
            ("DELETE", f"meetings/{meeting['id']}"),
        ]:
            assert server.http.request(method, f"/v1/rooms/r/{route}").status_code == 503
        with server.socket("r", "audio") as sender:
            sender.send(to_s16le(dry()))
            sender.send('{"type": "end"}')
            assert "not saved" in receive(sender, "error")["message"]
        announced = receive(events, "utterance")
        assert announced["meeting"] == meeting["id"]
        assert server.stop() == 1
    server.start()
    assert server.get("r", "meetings")["meetings"] == [meeting]
    assert server.send("r", dry(2)[None])[0]["seq"] > announced["seq"]
    with server.socket("r", "events", after=announced["seq"]) as events:
        receive(events, "notice", code="events-lost")
        assert receive(events, "gap")["meeting"] == meeting["id"]
    assert not list((server.folder / "data").glob("unsaved-*"))
