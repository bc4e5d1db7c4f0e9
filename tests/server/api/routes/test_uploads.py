import json

from support import assert_heard


def test_an_upload_becomes_a_meeting(server, room, scene_file):
    path = f"/v1/rooms/{room}/recordings"
    refused = server.http.post(path, files={"files": ("../notes.wav", b"no audio")})
    assert (refused.status_code, refused.json()["detail"][:22]) == (400, "notes.wav is not audio")
    last = json.loads(
        server.http.post(path, files={"files": scene_file.read_bytes()}).text.splitlines()[-1]
    )
    assert last["finished"]
    assert_heard(server.get(room, "utterances", meeting=last["meeting"])["utterances"])
