import io
import json
import re

import numpy as np
import pytest
import soundfile
import srt
import webvtt

from made_up import stored_meeting
from micpick_dsp.pcm import to_s16le
from micpick_server.evaluation.alternatives import scored_words
from micpick_server.exports.apart import MOST_IN_A_THREAD
from programs import micpick
from support import dry, nested, scene


def test_meetings_are_started_named_ended_exported_and_deleted(server, room):
    base, name = f"/v1/rooms/{room}", 'Q3 "plan"; <b>\'/é'
    outside = server.send(room, dry(0)[None])
    meeting = server.http.post(f"{base}/meetings", json={"name": "Draft"}).json()
    server.send(room, scene()[:, 88_000:])
    server.http.patch(path := f"{base}/meetings/{meeting['id']}", json={"name": name})
    ended = server.http.post(f"{path}/end").json()
    assert server.get(room, "meetings")["meetings"] == [ended]
    assert (ended["name"], ended["started"] < ended["ended"]) == (name, True)

    def export(kind):
        return server.http.get(
            f"{base}/transcript", params={"format": kind, "meeting": meeting["id"]}
        )

    texts = [u["text"] for u in export("json").json()["utterances"]]
    assert len(texts) == 2
    assert export("text").text.splitlines() == texts
    cues = [cue.content for cue in srt.parse(export("srt").text)]
    assert " ".join(cues).split() == " ".join(texts).split()
    assert [cue.text for cue in webvtt.from_string(export("vtt").text)] == cues
    assert next(srt.parse(export("srt").text)).start.total_seconds() < 1
    assert re.fullmatch(
        r"attachment; filename\*=UTF-8''[\w%]+\.srt", export("srt").headers["content-disposition"]
    )
    assert server.http.delete(path).status_code == 204
    assert server.utterances(room) == outside
    assert export("text").status_code == 404


def test_audio_is_stored_only_where_a_room_opts_in(server, room):
    for name, status in ((room, 404), ("kept", 200)):
        (utterance,) = server.send(name, dry()[None])
        response = server.http.get(f"/v1/rooms/{name}/utterances/{utterance['id']}/audio")
        assert response.status_code == status
    assert soundfile.info(io.BytesIO(response.content)).duration == pytest.approx(
        utterance["end"] - utterance["start"]
    )


def test_utterances_are_stored_as_they_end_and_exported_as_they_start(server, room, tmp_path):
    assert [utterance["channel"] for utterance in server.send(room, nested())] == ["2", "1"]
    exported = server.get(room, "transcript", format="json")["utterances"]
    samples = np.frombuffer(to_s16le(nested()), "<i2")
    soundfile.write(path := tmp_path / "nested.wav", samples.reshape(-1, len(nested())), 16_000)
    printed = json.loads(micpick("transcribe", path, "--format", "json").stdout)["utterances"]
    assert [u["channel"] for u in exported] == [u["channel"] for u in printed] == ["1", "2"]
    assert [scored_words(u["text"]) for u in exported] == [scored_words(u["text"]) for u in printed]


def test_a_long_document_is_the_same_though_another_process_writes_it(server, room):
    talk = [(f"Zoë {n % 3}", f"Line {n} of\nmany.") for n in range(MOST_IN_A_THREAD + 300)]
    query = {"meeting": stored_meeting(server, room, "Long", talk), "timezone": "UTC"}
    path = f"/v1/rooms/{room}/transcript"
    html = server.http.get(path, params=query | {"format": "html"}).text
    assert re.findall(r"<bdi>(.*?)</bdi>.*?>(Line .*?)<", html) == [
        (who, text.replace("\n", " ")) for who, text in talk
    ]
    assert "<td>Zoë 2</td><td>6 min</td><td>33%</td>" in html
    assert "2026-01-05 09:30 UTC" in html
