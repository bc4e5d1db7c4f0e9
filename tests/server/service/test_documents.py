"""A meeting is heard, corrected, found and sent, through the client and on both databases."""

import io
import json
from datetime import timedelta

import docx
import numpy as np
import pytest
import soundfile
import srt

import postgres
from endpoint import Endpoint
from made_up import STARTED, stored_meeting
from micpick_client import Client, ServiceError
from programs import Server, receive, until
from support import SHOUTED, TEXTS, assert_heard, dry, scene

TALK = [
    ("Chair", "Good morning, this is aid a speaking."),
    ("Chair", "The password is xylophone."),
    ("Guest", "Thank you, Aid a."),
]


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def running(request, tmp_path_factory):
    with Endpoint() as endpoint:
        defaults = {"quality": "fast", "reviser": "remote", "remote": {"url": endpoint.url}}
        chat = {"url": endpoint.url, "model": "small", "api_key": "hush-hush"}
        config = {"defaults": defaults | {"chat": chat}, "token": "admin-secret"}
        config["tokens"] = [{"token": "reader-secret", "scopes": ["read"], "rooms": ["open"]}]
        if request.param == "postgresql":
            config["database_url"] = postgres.created(request.getfixturevalue("database_url"))
        server = Server(tmp_path_factory.mktemp("documents"), config=config, token="admin-secret")
        with Client(server.url, server.token) as client:
            yield server, client, endpoint
        assert server.stop() == 0
        assert "Traceback" not in server.log and "hush-hush" not in server.log, server.log


def replayed(server, room):
    (last,) = (r["seq"] for r in server.http.get("/v1/rooms").json()["rooms"] if r["name"] == room)
    with server.socket(room, "events", after=0) as events:
        found = [events.recv(30)]
        while json.loads(found[-1]).get("seq") != last:
            found.append(events.recv(30))
    return "".join(found)


def test_an_edit_keeps_times_is_not_lost_to_another_and_can_be_undone(running, room):
    server, client, _ = running
    meeting = stored_meeting(server, room, "Board", TALK)
    first = client.utterances(room)[0]
    with server.socket(room, "events") as events:
        edited = client.edit_utterance(room, first, "Morning, this is Ada speaking.")
        assert receive(events, "revision", by="person")["text"] == edited.text
    assert (edited.revised_by, edited.speaker_name) == ("person", "Chair")
    assert edited.words[-1] == first.words[-1]
    cue = next(srt.parse(client.transcript(room, "srt", meeting)))
    assert (cue.content, cue.start.total_seconds()) == (edited.text, 0.5)
    with pytest.raises(ServiceError, match="it now reads 'Morning") as refused:
        client.edit_utterance(room, first, "Good evening.")
    assert refused.value.status == 409
    with pytest.raises(ServiceError, match="someone else"):
        client.strike_utterance(room, first)
    assert client.utterances(room)[0] == edited
    restored = client.restore_utterance(room, first, was=edited.text)
    assert (restored.text, restored.words) == (first.text, first.words)


def test_struck_words_are_gone_from_everywhere_until_that_is_undone(running, room):
    server, client, _ = running
    meeting = stored_meeting(server, room, "Board", [*TALK[::2], ("Clerk", "It is quokka.")])
    *_, secret = before = client.utterances(room)
    assert "quokka" in replayed(server, room) and client.search("quokka", room)
    client.strike_utterance(room, secret)
    assert (client.utterances(room), client.search("quokka")) == (before[:2], [])
    exports = [client.transcript(room, name, meeting) for name in ("json", "html", "vtt")]
    assert "quokka" not in "".join([*exports, replayed(server, room)])
    until(lambda: b"quokka" not in server.stored_bytes(), 10)
    with pytest.raises(ServiceError, match="no utterance"):
        client.edit_utterance(room, secret.id, "Back?")
    client.restore_utterance(room, secret)
    assert [(u.text, u.speaker_name) for u in client.search("quokka")] == [(secret.text, "Clerk")]
    client.delete_meeting(room, meeting)
    assert client.search("quokka") == []


def test_a_name_is_replaced_in_one_meeting_and_taught_to_the_room(running, room):
    server, client, _ = running
    meeting, other = (stored_meeting(server, room, name, TALK) for name in "AB")
    changed = client.replace_words(room, meeting, "aid a", "Ada")
    assert [u.text for u in changed] == ["Good morning, this is Ada speaking.", "Thank you, Ada."]
    assert [hit.meeting_name for hit in client.search("ada", room)] == ["A", "A"]
    assert client.transcript(room, meeting=other).splitlines() == [text for _, text in TALK]
    client.add_word(room, "Drouet")
    assert client.words(room) == ["Drouet"]
    client.remove_word(room, "Drouet")
    assert client.words(room) == []


def test_a_token_finds_only_its_rooms_and_history_takes_the_same_filters(running):
    server, client, _ = running
    for room in ("open", "closed"):
        stored_meeting(server, room, "Board", [(who, f"{text} Wombat.") for who, text in TALK])
    assert {hit.room for hit in client.search("wombats")} == {"open", "closed"}
    with Client(server.url, "reader-secret") as reader:
        assert {hit.room for hit in reader.search("wombats")} == {"open"}
        for refused in (
            lambda: reader.search("wombats", "closed"),
            lambda: reader.edit_utterance("open", "u1", "Mine."),
        ):
            with pytest.raises(ServiceError) as caught:
                refused()
            assert caught.value.status == 403
    second = STARTED + timedelta(seconds=10)
    for only, ids in (
        ({"speaker": "chair"}, ["u1", "u2"]),
        ({"since": second}, ["u2", "u3"]),
        ({"until": second}, ["u1"]),
        ({"since": second, "speaker": "Chair"}, ["u2"]),
    ):
        assert [u.id for u in client.utterances("open", **only)] == ids
        assert [u.id for u in client.search("wombat", "open", **only)] == ids[::-1]


def test_a_summary_is_a_draft_that_points_to_its_lines_and_forgets_struck_ones(running, room):
    server, client, endpoint = running
    meeting = stored_meeting(server, room, "Board", TALK)
    assert endpoint.chats == []
    points = {
        "summary": [{"text": "They met.", "lines": [1, 3]}],
        "decisions": [{"text": "It is xylophone.", "lines": [2]}],
    }
    endpoint.reply = lambda _: json.dumps(points)
    draft = client.draft_summary(room, meeting)
    assert (draft.draft, draft.model, draft.summary[0].utterances) == (True, "small", ["u1", "u3"])
    assert endpoint.chats[0]["key"] == "Bearer hush-hush"
    file = client.export(room, "docx", meeting, summary=True, timezone="Europe/Oslo")
    assert [p.text for p in docx.Document(io.BytesIO(file)).paragraphs if p.text][:5] == [
        "Board",
        "2026-01-05 10:30 CET · 30 s",
        "Draft: written by the language model small, and not checked.",
        "Summary (draft)",
        "They met. (00:00:00, 00:00:20)",
    ]
    assert "They met" not in client.transcript(room, "html", meeting)
    client.strike_utterance(room, "u2")
    assert client.summary(room, meeting) == draft.model_copy(update={"decisions": []})
    endpoint.reply = lambda _: 500
    with pytest.raises(ServiceError, match="status 500"):
        client.draft_summary(room, meeting)
    assert client.summary(room, meeting).summary == draft.summary


def test_a_recorded_meeting_is_heard_and_transcribed_again_with_its_corrections(running, room):
    server, client, endpoint = running
    unrecorded = client.start_meeting(room)
    server.send(room, np.zeros((4, 16_000), "f4"))
    meeting = client.start_meeting(room, "Board", record=True)
    assert server.get(room, "state")["recording"]
    server.send(room, scene())
    with pytest.raises(ServiceError, match="still going on"):
        client.transcribe_again(room, meeting.id)
    assert client.end_meeting(room, meeting.id).audio_s == pytest.approx(
        len(scene().T) / 16e3, 0.01
    )
    assert not server.get(room, "state")["recording"]
    with pytest.raises(ServiceError, match="no recording"):
        client.recording(room, unrecorded.id)

    for row, line in enumerate(lines := client.utterances(room)):
        span = line.words[0].start - meeting.start, line.words[-1].end - meeting.start
        sound, rate = soundfile.read(io.BytesIO(client.recording(room, meeting.id, *span)))
        own = scene()[row, round(span[0] * rate) :][: len(sound)]
        assert np.corrcoef(sound, own)[0, 1] > 0.95

    client.name_speaker(room, lines[0].speaker, "Reader")
    client.edit_utterance(room, lines[0], "Mine.")
    client.strike_utterance(room, lines[2])
    endpoint.answer = " ".join(SHOUTED)
    assert client.transcribe_again(room, meeting.id).task.state == "done"
    assert [(u.text, u.revised_by, u.speaker_name) for u in client.utterances(room)] == [
        ("Mine.", "person", "Reader"),
        (SHOUTED[1], "machine", "Reader"),
    ]
    assert len(server.stored_files("recordings")) == 2
    client.delete_meeting(room, meeting.id)
    assert server.stored_files("recordings") == []


def test_a_span_is_deleted_from_history_search_replay_summaries_and_the_files(running, room):
    server, client, endpoint = running
    talk = [TALK[0], ("Clerk", "It is numbat."), TALK[2]]
    meeting, second = stored_meeting(server, room, "Board", talk), STARTED + timedelta(seconds=10)
    stored_meeting(server, other := f"{room[:40]} next door", "Board", TALK)
    points = [{"text": "They met.", "lines": [1]}, {"text": "A numbat.", "lines": [2, 3]}]
    endpoint.reply = lambda _: json.dumps({"summary": points})
    client.draft_summary(room, meeting)
    before = client.utterances(room)
    for wrong, why in (({}, "give `since`"), ({"since": second, "until": STARTED}, "swap")):
        with pytest.raises(ServiceError, match=why):
            client.delete_utterances(room, **wrong)
    with server.socket(room, "events") as events:
        span = {"since": second, "until": second + timedelta(seconds=10)}
        assert [client.delete_utterances(room, **span) for _ in range(2)] == [1, 0]
        assert receive(events, "deletion")["count"] == 1
    assert (client.utterances(room), client.search("numbat")) == (before[::2], [])
    assert [point.text for point in client.summary(room, meeting).summary] == ["They met."]
    assert "numbat" not in replayed(server, room) + client.transcript(room, "json") + server.log
    until(lambda: b"numbat" not in server.stored_bytes(), 10)
    assert len(client.utterances(other)) == 3
    with pytest.raises(ServiceError, match="no utterance"):
        client.restore_utterance(room, before[1])


def test_a_deleted_span_is_silent_in_the_recording_and_is_not_transcribed_again(running, room):
    server, client, endpoint = running
    meeting = client.start_meeting(room, "Board", record=True)
    server.send(room, scene())
    first, gone, last = client.utterances(room)
    sound = soundfile.read(io.BytesIO(client.recording(room, meeting.id)))[0]
    assert client.delete_utterances(room, since=gone.time, until=last.time) == 1
    client.end_meeting(room, meeting.id)
    left = soundfile.read(io.BytesIO(client.recording(room, meeting.id)))[0]
    for line in (first, gone, last):
        own = slice(*(round((at - meeting.start) * 16_000) for at in (line.start, line.end)))
        assert sound[own].any() and (left[own] == sound[own] * (line is not gone)).all()
    assert sum(speaker.utterances for speaker in client.speakers(room)) == 2
    endpoint.answer = " ".join(SHOUTED[::2])
    client.transcribe_again(room, meeting.id)
    assert [u.text for u in client.utterances(room)] == SHOUTED[::2]


def test_an_upload_has_its_own_date_and_leaves_the_live_room_alone(running, room, tmp_path):
    server, client, endpoint = running
    soundfile.write(path := tmp_path / "Interview.wav", scene().T, 16_000)
    live = client.start_meeting(room, "Live")
    with server.socket(room, "audio") as sender, server.socket(room, "events") as events:
        receive(sender, "ready")
        client.control_channel(room, "1", muted=True, label="Desk")
        made = client.upload(room, path, started=STARTED, record=True)
        assert receive(events, "task", meeting=made.id)["task"]["kind"] == "upload"
        client.control_channel(room, "1", muted=False)
    assert (made.name, made.started, made.task.state) == ("Interview", STARTED, "done")
    seconds = pytest.approx(len(scene().T) / 16e3, abs=0.11)
    assert ((made.ended - STARTED).total_seconds(), made.audio_s) == (seconds, seconds)
    lines = client.utterances(room, meeting=made.id)
    assert [u.channel for u in lines] == ["1", "2", "3"]
    for line in lines:
        assert (line.time - STARTED).total_seconds() == pytest.approx(line.start - made.start)
    assert [channel.name for channel in client.channels(room)] == ["1"]
    assert server.send(room, dry()[None])[-1]["meeting"] == live.id
    assert_heard(server.utterances(room), [*TEXTS, TEXTS[1]])
    assert server.stored_files("uploads") == []

    endpoint.answer = " ".join(SHOUTED)
    client.transcribe_again(room, made.id)
    assert client.transcript(room, meeting=made.id).splitlines() == SHOUTED
    client.delete_recording(room, made.id)
    assert client.meeting(room, made.id).audio_s is None


@pytest.mark.parametrize("how", ["cancel_task", "delete_meeting"])
def test_an_upload_is_stopped_midway_and_adds_nothing_afterwards(running, room, how, tmp_path):
    server, client, endpoint = running
    soundfile.write(path := tmp_path / "a.wav", np.tile(dry(), 40), 16_000)
    endpoint.open.clear()
    made = client.upload(room := room[-40:] + how, path, quality="best", wait=False)
    until(lambda: client.utterances(room))
    getattr(client, how)(room, made.id)
    left = client.utterances(room)
    endpoint.open.set()
    assert server.send(room, dry()[None])[:-1] == [u.model_dump(mode="json") for u in left]
    states = [meeting.task.state for meeting in client.meetings(room)]
    assert (states, bool(left)) == ((["cancelled"], True) if how == "cancel_task" else ([], False))
    assert server.stored_files("uploads") == []
