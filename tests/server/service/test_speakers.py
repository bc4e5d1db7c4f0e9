import signal
import sqlite3

import pytest
import soundfile

from following import talk_and_correct_at_random
from pacing import send_with_idle_workers
from programs import micpick, receive, until
from support import said_by


def voiceprints(server):
    with sqlite3.connect(server.folder / "data/micpick.db") as database:
        return [embedding for (embedding,) in database.execute("SELECT clue FROM voiceprints")]


def hold_meeting(server, room, *lines):
    path = f"/v1/rooms/{room}/meetings"
    path += f"/{server.http.post(path).json()['id']}"
    for line in lines:
        server.send(room, line)
    server.http.post(f"{path}/end")
    return path


@pytest.mark.parametrize("seed", range(6))
async def test_history_and_subscribers_agree_and_corrections_stand(seed, tmp_path):
    await talk_and_correct_at_random(tmp_path / "store.db", seed)


def test_speakers_outlive_kill_9_and_deleting_one_leaves_no_trace_on_disk(launch):
    server = launch()
    for role in ("Reader", "Nagg"):
        server.send("r", said_by(role))
    server.http.patch("/v1/rooms/r/speakers/S2", json={"name": "Secretary"})
    server.stop(signal.SIGKILL)
    server.start()
    server.send("r", said_by("Nagg", 1))
    assert server.speakers("r") == ["S1", "Secretary", "Secretary"]
    kept, *theirs = (embedding[100:200] for embedding in voiceprints(server))
    assert all(trace in server.stored_bytes() for trace in (b"Secretary", *theirs))
    assert server.http.delete("/v1/rooms/r/speakers/S2").status_code == 204
    assert not any(trace in server.stored_bytes() for trace in (b"Secretary", *theirs))
    assert kept in server.stored_bytes()
    server.send("r", said_by("Nagg"))
    assert server.speakers("r") == ["S1", None, None, "S3"]

    server.stop()
    server.env = {"MICPICK_DEFAULTS__SPEAKERS": "false", "MICPICK_VOICEPRINT_MODEL": "none.onnx"}
    server.start()
    server.send("r", said_by("Reader", 1))
    assert server.speakers("r") == ["S1", None, None, "S3", None]
    until(lambda: not voiceprints(server))


def test_only_a_room_that_is_told_to_knows_people_again(launch, tmp_path):
    soundfile.write(sample := tmp_path / "sample.wav", said_by("Nagg", 1).T, 16_000)
    rooms = {"keeps": {"remember_speakers": True}, "told": {"voices": {"Guest": str(sample)}}}
    server = launch(config={"rooms": rooms})
    for room, second in (("plain", "S2"), ("keeps", "Chair")):
        meetings = [hold_meeting(server, room, said_by("Reader", 1))]
        assert len(voiceprints(server)) == (room == "keeps")
        server.http.patch(f"/v1/rooms/{room}/speakers/S1", json={"name": "Chair"})
        meetings.append(hold_meeting(server, room, said_by("Reader", 2), said_by("Nagg")))
        assert server.speakers(room) == ["Chair", second, "S3"]
    refused = server.http.patch("/v1/rooms/keeps/speakers/S3", json={"merge_into": "S1"})
    assert (refused.status_code, "another meeting" in refused.text) == (409, True)
    traces = [embedding[100:200] for embedding in voiceprints(server)]
    for meeting in meetings:
        server.http.delete(meeting)
    assert (len(traces), [trace for trace in traces if trace in server.stored_bytes()]) == (3, [])
    server.send("keeps", said_by("Reader", 1))
    assert server.speakers("keeps") == ["S4"]
    for role in ("Reader", "Nagg"):
        server.send("told", said_by(role))
    assert server.speakers("told") == ["S1", "Guest"]


def test_a_sample_without_speech_stops_the_start(tmp_path):
    soundfile.write(path := tmp_path / "hush.wav", [0.0] * 48_000, 16_000)
    done = micpick("serve", "--port", 0, "--data-dir", tmp_path, "--voice", f"A={path}", ok=False)
    assert "hush.wav has 0.0 s of speech" in done.stderr


def test_a_partial_result_says_whose_it_is(server, room):
    server.send(room, said_by("Reader"))
    with server.socket(room, "events") as events, server.socket(room, "audio") as sender:
        send_with_idle_workers(server, sender, said_by("Reader", 1))
        assert receive(events, "partial", speaker="S1")["text"]
