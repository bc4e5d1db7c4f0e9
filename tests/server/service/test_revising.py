"""A live service at `best`, whose reviser is an endpoint that says what it is told to."""

import io
import json
from unittest.mock import ANY

import pytest
import soundfile
from openai import OpenAI

from endpoint import Endpoint
from micpick_client import Client
from micpick_dsp.pcm import to_s16le
from micpick_server.config.load import load_settings
from micpick_server.service.hub import Hub
from programs import Server, receive, until
from support import SHOUTED, TEXTS, assert_heard, dry, scene


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Endpoint() as endpoint:
        remote = {"url": endpoint.url, "api_key": "hush-hush", "timeout_s": 100, "retries": 0}
        defaults = {"reviser": "remote", "remote": remote, "extra_words": ["Drouet"]}
        rooms = {"paris": {"language": "fr", "store_audio": True}}
        server = Server(
            tmp_path_factory.mktemp("best"), config={"defaults": defaults, "rooms": rooms}
        )
        yield server, endpoint
        assert server.stop() == 0
        assert "Traceback" not in server.log and "hush-hush" not in server.log, server.log


@pytest.fixture
def best(running):
    running[1].forms.clear()
    running[1].open.set()
    return running


def wav(audio):
    soundfile.write(file := io.BytesIO(), audio.T, 16_000, format="WAV")
    return file.getvalue()


def test_first_text_does_not_wait_and_then_every_view_has_the_revised(best, room):
    server, endpoint = best
    endpoint.answer = " ".join(SHOUTED)
    endpoint.open.clear()
    with server.socket(room, "events") as events:
        first = server.send(room, scene())
        assert_heard(first)
        assert not any("revised_by" in utterance for utterance in first)
        until(lambda: endpoint.forms)
        assert_heard(server.send(room[1:], dry()[None]), TEXTS[1:2])  # while the reviser is busy
        endpoint.open.set()
        revisions = [receive(events, "revision") for _ in first]
    assert [(r["utterance"], r["text"], r["by"]) for r in revisions] == [
        (utterance["id"], text, "machine") for utterance, text in zip(first, SHOUTED, strict=True)
    ]
    now = [
        u | {"text": r["text"], "words": r["words"], "revised_by": "machine"}
        for u, r in zip(first, revisions, strict=True)
    ]
    assert server.utterances(room) == now
    with Client(server.url) as client:
        for export in ("text", "json", "srt", "vtt", "markdown", "seglst"):
            assert "DESPAIR" in client.transcript(room, export)
        replayed = (e for e in client.events(room, after=0) if e.type in ("utterance", "revision"))
        assert [next(replayed).text for _ in range(6)] == SHOUTED * 2
    until(lambda: "machine" in json.dumps(server.utterances(room[1:])))


def test_ending_a_meeting_revises_what_waits_with_its_names_for_hints(best, room):
    server, endpoint = best
    endpoint.answer = SHOUTED[0]
    meeting = server.http.post(f"/v1/rooms/{room}/meetings").json()["id"]
    with (
        server.socket(room, "events") as events,
        server.socket(room, "audio", channels=4) as sender,
    ):
        sender.send(to_s16le(scene(1)))
        speaker = receive(events, "utterance")["speaker"]
        server.http.patch(f"/v1/rooms/{room}/speakers/{speaker}", json={"name": "Ada"})
        server.http.post(f"/v1/rooms/{room}/meetings/{meeting}/end").raise_for_status()
        assert [u["text"] for u in server.utterances(room)] == SHOUTED[:1]
    assert (endpoint.forms[0]["prompt"], endpoint.forms[0]["key"]) == (
        b"Ada, Drouet",
        "Bearer hush-hush",
    )


def test_a_persons_text_is_not_overwritten(best, room):
    server, endpoint = best
    endpoint.answer = " ".join(SHOUTED)
    endpoint.open.clear()
    with Client(server.url) as client:
        edited, struck, _ = server.send(room, scene())
        until(lambda: endpoint.forms)
        client.edit_utterance(room, edited["id"], "Mine.")
        client.strike_utterance(room, struck["id"])
        endpoint.open.set()
        until(lambda: SHOUTED[2] in client.transcript(room))
        assert client.transcript(room).splitlines() == ["Mine.", SHOUTED[2]]


def test_a_meeting_that_is_deleted_meanwhile_gets_no_revision(best, room):
    server, endpoint = best
    endpoint.answer = SHOUTED[1]
    endpoint.open.clear()
    meeting = server.http.post(f"/v1/rooms/{room}/meetings").json()["id"]
    with server.socket(room, "events") as events:
        server.send(room, dry()[None])
        until(lambda: endpoint.forms)
        server.http.delete(f"/v1/rooms/{room}/meetings/{meeting}").raise_for_status()
        endpoint.open.set()
        (kept,) = server.send(room, dry()[None])
        assert receive(events, "revision")["utterance"] == kept["id"]


def test_a_line_that_only_the_reviser_can_write_comes_with_its_speaker_and_audio(best):
    server, endpoint = best
    endpoint.answer = "C'était le printemps de l'espoir."
    with server.socket("paris", "events") as events:
        server.send("paris", dry()[None])
        line = receive(events, "utterance")
    assert (line["text"], line["speaker"], line["revised_by"]) == (endpoint.answer, "S1", "machine")
    assert server.http.get(f"/v1/rooms/paris/utterances/{line['id']}/audio").status_code == 200


def test_a_reviser_that_fails_says_so_and_the_first_text_stays(best, room):
    server, endpoint = best
    endpoint.answer = 500
    with server.socket(room, "events") as events:
        first = server.send(room, dry()[None])
        assert "status 500" in receive(events, "notice", code="revision-failed")["message"]
        endpoint.answer = SHOUTED[1]
        server.send(room, dry()[None])
        receive(events, "notice", code="revision-recovered")
    assert server.utterances(room)[:1] == first


def test_uploads_are_revised_before_they_are_finished(best, room):
    server, endpoint = best
    endpoint.answer, files = SHOUTED[1], {"files": ("a.wav", wav(dry()))}
    assert '"finished": true' in server.http.post(f"/v1/rooms/{room}/recordings", files=files).text
    assert [utterance["text"] for utterance in server.utterances(room)] == SHOUTED[1:2]
    with OpenAI(base_url=f"{server.url}/v1", api_key="none") as client:
        assert (
            client.audio.transcriptions.create(file=files["files"], model="any").text == SHOUTED[1]
        )


def test_at_a_stop_what_waits_is_revised(launch, endpoint):
    server = launch("--reviser", endpoint.url)
    endpoint.answer = SHOUTED[0]
    with server.socket("r", "events") as events, server.socket("r", "audio", channels=4) as sender:
        sender.send(to_s16le(scene(1)))
        receive(events, "utterance")
        assert server.stop() == 0
        assert receive(events, "revision")["text"] == SHOUTED[0]
    server.start()
    assert [utterance["text"] for utterance in server.utterances("r")] == SHOUTED[:1]


async def test_a_reviser_that_hangs_is_reported_and_so_is_what_a_stop_leaves(
    tmp_path, endpoint, monkeypatch
):
    monkeypatch.setattr("micpick_server.service.hub._STOP_PATIENCE_S", 2.5)
    monkeypatch.setattr("micpick_server.service.revising._BEHIND_S", 0.5)
    monkeypatch.setattr("micpick_server.service.meetings._REVISED_WITHIN_S", 0.1)
    endpoint.open.clear()
    hub = Hub(load_settings(None, {"data_dir": tmp_path}, {"reviser": endpoint.url}), "")
    await hub.start(meanwhile=lambda: None)
    room = await hub.room("r", create=True)
    with room.journal.subscribers.subscribe() as heard:

        async def notice():
            while (event := json.loads(await heard.next()))["type"] != "notice":
                pass
            return event["code"], event["message"]

        meeting = await room.meetings.start("Minutes")
        await room.connect("desk", ["desk"], 16_000, remote=True).feed(dry()[None])
        await room.meetings.end(meeting.id)
        assert await notice() == ("revision-behind", ANY)
        assert "over a minute behind" in (await notice())[1]
        await hub.stop()
        assert await notice() == ("revision-skipped", ANY)
