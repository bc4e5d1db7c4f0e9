import json
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import pytest

from media import Stream, write
from micpick_server.sources.files import encode
from programs import PATIENCE_S, micpick
from support import TEXTS, assert_heard, dry


def test_an_upload_becomes_a_meeting(server, room, scene_file):
    path = f"/v1/rooms/{room}/recordings"
    refused = server.http.post(path, files={"files": ("../notes.wav", b"no audio")})
    assert (refused.status_code, refused.json()["detail"][:22]) == (400, "notes.wav is not audio")
    last = json.loads(
        server.http.post(path, files={"files": scene_file.read_bytes()}).text.splitlines()[-1]
    )
    assert last["finished"]
    assert_heard(server.get(room, "utterances", meeting=last["meeting"])["utterances"])


def test_parts_are_joined_if_asked_and_else_the_sender_is_told(server, room):
    talk = np.concatenate([dry(0), np.zeros(16_000, "f4"), dry(2)])
    parts = [encode(part, "WAV") for part in np.split(talk, [100_000])]
    files = [("files", (f"take_{n}.wav", part)) for n, part in enumerate(parts)]

    def upload(**form):
        answer = server.http.post(f"/v1/rooms/{room}/recordings", files=files, data=form)
        return json.loads(answer.text.splitlines()[-1])

    assert "`--sequence` joins them" in upload()["warnings"][-1]
    last = upload(sequence="true")
    assert not last["warnings"]
    assert_heard(server.get(room, "utterances", meeting=last["meeting"])["utterances"], TEXTS[::2])


def test_streams_and_gaps_are_read_on_every_way_in(server, room, tmp_path):
    streams = Stream({0: dry(0), 20: dry(2)}), Stream({6: dry(1)}), Stream({0: dry(1)}, {}, 0x2)
    path = write(tmp_path / "screen.mkv", "matroska", *streams)
    files = {"file": path.read_bytes()}
    form = {"response_format": "verbose_json"}
    answer = server.http.post("/v1/audio/transcriptions", files=files, data=form)
    assert "a dub" in answer.json()["warnings"][0]
    assert json.loads(answer.headers["x-micpick-warnings"]) == answer.json()["warnings"]
    server.http.post(f"/v1/rooms/{room}/recordings", files={"files": files["file"]})
    micpick("stream", path, "--url", server.url, "--room", f"{room}2", "--fast")
    for heard in (
        answer.json()["segments"],
        server.utterances(room),
        server.utterances(f"{room}2"),
    ):
        assert_heard(heard)
        assert [each["start"] for each in heard] == pytest.approx([0.1, 6.1, 20.1], abs=0.3)


def test_an_upload_is_refused_before_its_body_is_sent(launch):
    tokens = [{"token": "reader-secret", "scopes": ["read"]}]
    config = {"token": "admin-secret", "tokens": tokens, "limits": {"upload_bytes": 1 << 60}}
    own = launch(config=config, token="admin-secret")

    def status(path, token, size=1 << 20):
        with closing(HTTPConnection("127.0.0.1", own.port, timeout=PATIENCE_S)) as connection:
            headers = {"Authorization": f"Bearer {token}-secret", "Content-Length": str(size)}
            headers["Content-Type"] = "multipart/form-data; boundary=b"
            connection.request("POST", f"/v1/{path}", headers=headers)
            return connection.getresponse().status

    assert status("rooms/a/recordings", "reader") == 403
    assert status("audio/transcriptions", "reader") == 403
    assert status(f"rooms/{'a' * 99}/recordings", "admin") == 400
    assert status("rooms/a/recordings", "admin", 1 << 59) == 413
