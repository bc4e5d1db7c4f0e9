"""Recordings and uploads when the service is killed, and when the disk is full."""

import io
import signal

import numpy as np
import psutil
import pytest
import soundfile

from micpick_client import Client, ServiceError
from micpick_dsp.pcm import to_s16le
from programs import receive, until
from support import TEXTS, assert_heard, dry


def test_after_kill_9_a_recording_goes_on_and_an_upload_says_that_it_failed(
    launch, endpoint, tmp_path
):
    defaults = {"record": True, "quality": "fast", "reviser": endpoint.url}
    server = launch(config={"defaults": defaults})
    soundfile.write(path := tmp_path / "a.wav", dry(2), 16_000)
    endpoint.open.clear()
    with Client(server.url) as client:
        live = client.start_meeting("r")
        client.add_word("r", "Drouet")
        upload = client.upload("r", path, quality="best", record=False, wait=False)
        until(lambda: endpoint.forms)
        with server.socket("r", "events") as events, server.socket("r", "audio") as sender:
            sender.send(to_s16le(dry(0)))
            end_s = receive(events, "channel")["at"] - live.start + len(dry(0)) / 16e3
            until(lambda: client.meeting("r", live.id).audio_s > end_s - 1.5)
            server.stop(signal.SIGKILL)
        server.start()
        assert server.stored_files("uploads") == []
        failed = client.meeting("r", upload.id)
        assert (failed.task.state, bool(failed.ended)) == ("failed", True)
        assert "the service stopped" in failed.task.error
        assert (server.get("r", "state")["recording"], client.words("r")) == (True, ["Drouet"])
        assert server.send("r", dry(1)[None])[-1]["meeting"] == live.id
        client.end_meeting("r", live.id)
        path.write_bytes(client.recording("r", live.id))
        again = client.upload("copy", path, record=False)
        heard = client.transcript("copy", meeting=again.id).lower()
        assert "season of light" in heard and "winter of despair" in heard


def test_a_full_disk_stops_the_recording_and_not_the_transcript(launch):
    server = launch(config={"recording_retention_days": 3 / 86_400, "lease_s": 1})
    with Client(server.url) as client, server.socket("r", "events") as events:
        meeting = client.start_meeting("r", record=True)
        server.send("r", np.zeros((1, 16_000 * 62), "f4"))
        psutil.Process(server.process.pid).rlimit(psutil.RLIMIT_FSIZE, (2_000_000,) * 2)
        sound = soundfile.info(io.BytesIO(client.recording("r", meeting.id)))
        assert sound.duration == pytest.approx(62, abs=1)
        assert_heard(server.send("r", dry()[None]), TEXTS[1:2])
        assert "File too large" in receive(events, "notice", code="recording-stopped")["message"]
        assert not server.get("r", "state")["recording"]
        until(lambda: not server.stored_files("recordings"))
        with pytest.raises(ServiceError, match="has expired"):
            client.recording("r", meeting.id)
        with pytest.raises(ServiceError, match="names no chat endpoint"):
            client.draft_summary("r", meeting.id)
    server.stop(signal.SIGKILL)
    server.start()
    assert_heard(server.utterances("r"), TEXTS[1:2])
    assert not server.get("r", "state")["recording"]


def test_a_recording_that_goes_on_is_served_with_all_that_was_heard(server, room):
    with Client(server.url) as client:
        meeting = client.start_meeting(room, record=True)
        server.send(room, np.zeros((1, 4_800), "f4"))  # less than is written at a time
        sound = soundfile.info(io.BytesIO(client.recording(room, meeting.id)))
        assert sound.duration == pytest.approx(0.3, abs=0.05)


def test_a_recording_is_served_in_ranges(server, room):
    meeting = server.http.post(f"/v1/rooms/{room}/meetings", json={"record": True}).json()["id"]
    server.send(room, dry()[None])
    server.http.post(f"/v1/rooms/{room}/meetings/{meeting}/end")

    def fetch(wanted):
        path = f"/v1/rooms/{room}/meetings/{meeting}/audio"
        answer = server.http.get(path, headers={"Range": wanted})
        return answer.status_code, answer.content

    status, whole = fetch("")
    assert (status, soundfile.info(io.BytesIO(whole)).frames) == (200, len(whole[44:]) // 2)
    assert fetch("bytes=0-1") == (206, whole[:2])
    assert fetch("bytes=40-99") == (206, whole[40:100])
    assert fetch("bytes=1000-") == (206, whole[1000:])
    assert fetch("bytes=-7") == (206, whole[-7:])
    assert fetch(f"bytes={len(whole)}-")[0] == 416
