import io
import json
import re
import uuid
from contextlib import ExitStack
from urllib.parse import quote

import pytest
import soundfile
import soxr
from websockets.exceptions import ConnectionClosed

from micpick_dsp.pcm import to_s16le
from programs import micpick, receive, until
from support import TEXTS, assert_heard, dry, scene


def essence(utterances):
    return [
        {key: u[key] for key in u.keys() - {"seq", "time", "meeting", "type"}} for u in utterances
    ]


def test_a_stream_in_chunks_of_any_size_gives_what_transcribe_gives(server, room, scene_file):
    expected = json.loads(micpick("transcribe", scene_file, "--format", "json").stdout)[
        "utterances"
    ]
    for chunk in (333, 4_000_000):
        assert essence(server.send(f"{room}{chunk}", scene(), chunk)) == expected


@pytest.mark.parametrize(
    ("name", "subtype", "rate"),
    [
        ("mulaw", "ULAW", 8000),
        ("s24le", "PCM_24", 96_000),
        ("f32le", "FLOAT", 44_100),
        (None, "PCM_24", 22_050),
    ],
)
def test_each_sample_format_and_a_wav_header_are_understood(name, subtype, rate, server, room):
    file = io.BytesIO()
    soundfile.write(
        file, soxr.resample(dry(), 16_000, rate), rate, subtype, format="RAW" if name else "WAV"
    )
    query = {"format": name, "rate": rate} if name else {}
    assert_heard(server.send(room, file.getvalue(), 4097, **query), TEXTS[1:2])


@pytest.mark.parametrize(
    ("query", "frame", "cause"),
    [
        ({"rate": 100}, None, "rate must be from 8000"),
        ({"rate": "fast"}, None, "query.rate"),
        ({"format": "mp3"}, None, "choose from s16le"),
        ({"channels": 129}, None, "at most 128 channels"),
        ({"device": "x" * 65}, None, "1 to 64 characters"),
        ({"device": "a\nb"}, None, "control characters"),
        ({"device": " \u200b\u3164"}, None, "is blank"),
        ({"device": ".."}, None, "cannot be called '..'"),
        ({"device": "."}, None, "cannot be called '.'"),
        ({"device": "a", "owner": "abcdefgh"}, None, "needs a `session`"),
        ({}, "hello", "must be a JSON object"),
        ({}, b"OggS" + bytes(40), "this is Ogg data"),
    ],
)
def test_a_bad_stream_is_refused_with_its_cause(query, frame, cause, server):
    with server.socket("refusals", "audio", **query) as sender:
        if frame:
            sender.send(frame)
        assert cause in receive(sender, "error")["message"]
        with pytest.raises(ConnectionClosed, match=re.escape(cause)):
            sender.recv(10)


def test_a_wrong_sample_type_is_warned_of(server, room):
    with server.socket(room, "audio") as sender:
        sender.send(dry().tobytes())
        assert "really s16le" in receive(sender, "warning")["message"]


def test_a_stalled_device_does_not_hold_up_the_room_and_can_rejoin(server, room):
    with server.socket(room, "audio", device="phone") as stalled:
        stalled.send(to_s16le(scene()[1, :8000]))
        assert len(server.send(room, scene()[:1], device="laptop")) == 3
        assert server.health(room)["phone"] == "offline"
        before = len(server.utterances(room))
        assert_heard(server.send(room, dry()[None], device="phone")[before:], TEXTS[1:2])
        with pytest.raises(ConnectionClosed, match=r"4409.*taken over"):
            receive(stalled, "done")


def test_a_name_that_is_anothers_gets_a_number_and_its_owner_gets_it_back(server, room):
    with ExitStack() as stack:

        def join(device, owner=None):
            own = {"owner": owner * 8} if owner else {}
            socket = server.socket(room, "audio", device=device, session=uuid.uuid4().hex, **own)
            return stack.enter_context(socket), receive(socket, "ready")["standing"]["device"]

        stack.enter_context(pair := server.socket(room, "audio", channels=2))
        receive(pair, "ready")
        long = "x" * 64
        asked = [("iPhone", "a"), ("iPhone", "b"), ("iPhone (2)", "c"), ("1", "d")]
        sockets, names = zip(*(join(*each) for each in [*asked, (long,), (long, "e")]), strict=True)
        assert names == ("iPhone", "iPhone (2)", "iPhone (3)", "1 (2)", long, f"{long[:60]} (2)")
        # A guest's own reload, and a program, take the name over.
        assert [join("iPhone", "b")[1], join("iPhone")[1]] == ["iPhone (2)", "iPhone"]
        for replaced in sockets[:2]:
            with pytest.raises(ConnectionClosed, match="4409"):
                receive(replaced, "done")


def test_a_sender_is_told_that_it_is_muted_by_socket_and_by_request(server, room):
    path, query = f"/v1/rooms/{room}", {"device": "a/../b?#%", "session": "abcdefgh"}
    with server.socket(room, "audio", **query) as sender:
        assert receive(sender, "ready")["standing"]["muted"] is False
        server.http.patch(f"{path}/channels/{quote(query['device'], '')}", json={"muted": True})
        until(lambda: receive(sender, "ack")["standing"]["muted"])
        taken = server.http.post(f"{path}/audio", params=query | {"stored": 0}).json()
        assert taken["standing"]["muted"]


def test_micpick_stream_sends_a_file(server, room, scene_file):
    micpick("stream", scene_file, "--url", server.url, "--room", room, "--fast")
    assert_heard(server.utterances(room))
