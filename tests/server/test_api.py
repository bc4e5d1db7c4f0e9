import io
import json
import re
import time

import numpy as np
import pytest
import soundfile
import soxr
import srt
import webvtt
from websockets.exceptions import ConnectionClosed

from micpick_client.schemas import Utterance
from micpick_dsp.pcm import to_s16le
from micpick_models import assets
from micpick_models.training.data.corpus import read_mono
from micpick_server.exports import EXPORTS
from support import TEXTS, assert_heard, dry, micpick, receive, scene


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


def test_events_history_ranking_and_output_agree(server, room):
    with server.socket(room, "events") as events, server.socket(room, "output") as output:
        stored = server.send(room, scene(), device="desk")
        announced = [receive(events, "utterance") for _ in stored]
        played = b""
        while len(played) < 2 * scene().shape[1]:
            played += output.recv(10)
    assert played[:2000] == to_s16le(scene()[0, :1000])
    assert essence(announced) == essence(stored)
    assert server.get(room, "ranking") == {"channel": "desk:3", "ranking": stored[-1]["ranking"]}
    assert (
        server.get(room, "utterances", after=stored[0]["seq"], limit=1)["utterances"] == stored[1:2]
    )
    channels = server.get(room, "channels")["channels"]
    assert [round(c["share"], 2) for c in channels] == [0.33, 0.33, 0.33, 0]
    assert all(c["snr_db"] > 10 and c["environment"]["bandwidth_hz"] > 7000 for c in channels)
    assert room in [each["name"] for each in server.http.get("/v1/rooms").json()["rooms"]]
    assert f'micpick_utterances_total{{room="{room}"}} 3' in server.http.get("/metrics").text
    assert "despair" not in server.log


def test_partials_and_levels_come_while_someone_speaks(server, room):
    with (
        server.socket(room, "events") as events,
        server.socket(room, "audio", channels=4) as sender,
    ):
        assert receive(sender, "ready")["names"] == ["1", "2", "3", "4"]
        for start in range(0, 48_000, 1600):
            sender.send(to_s16le(scene()[:, start : start + 1600]))
            time.sleep(0.05)
        partial = receive(events, "partial")
        assert len(receive(events, "levels")["levels_db"]) == 4
        sender.send(to_s16le(scene()[:, 48_000:72_000]))
        sender.close()  # in mid-word, and without saying so
        final = receive(events, "utterance")
    assert final["id"] == partial["id"]
    assert "season of light" in final["text"]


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


def test_a_subscriber_resumes_with_no_gap_and_no_repeat(server, room):
    server.send(room, scene(1))
    with server.socket(room, "events", after=0) as events:
        last = receive(events, "switch")["seq"]
    with server.socket(room, "events", after=last) as events:
        newest = server.send(room, scene(1))[-1]["seq"]
        seen = []
        while newest not in seen:
            seen += filter(None, [json.loads(events.recv(10)).get("seq")])
    assert seen == list(range(last + 1, newest + 1))


def test_pin_mute_weight_and_label(server, room):
    server.send(room, scene(1))
    path = f"/v1/rooms/{room}/channels"
    assert (
        server.http.patch(f"{path}/2", json={"pinned": True, "label": "Desk"}).json()["label"]
        == "Desk"
    )
    server.http.patch(f"{path}/4", json={"pinned": True})
    assert server.send(room, scene(1))[-1]["channel"] == "4"
    assert [c["pinned"] for c in server.get(room, "channels")["channels"]] == [
        False,
        False,
        False,
        True,
    ]
    assert server.http.patch(f"{path}/9", json={"muted": True}).status_code == 404
    assert "body.weight" in server.http.patch(f"{path}/1", json={"weight": 0}).json()["detail"]


def test_a_tracker_can_steer_the_geometry_measures(server):
    assert server.send("placed", scene(1))[-1]["channel"] == "1"  # no pose yet: envelope variance
    assert (
        server.http.put("/v1/rooms/placed/talker", json={"position": [4, 0, 1]}).status_code == 200
    )
    best = server.send("placed", scene(1))[-1]["ranking"][0]
    assert (best["channel"], best["measures"]["distance"]) == ("4", 1)


def test_a_room_with_a_grammar_hears_only_its_commands(server):
    beckett = read_mono(assets.sample_speech("beckett.wav"))[72_000:94_000]
    audio = np.concatenate([dry(), np.zeros(16_000), beckett])[None]
    assert [u["text"] for u in server.send("commands", audio)] == ["try again"]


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
    assert [cue.content for cue in srt.parse(export("srt").text)] == texts
    assert [cue.text for cue in webvtt.from_string(export("vtt").text)] == texts
    assert next(srt.parse(export("srt").text)).start.total_seconds() < 1
    assert re.fullmatch(
        r"attachment; filename\*=UTF-8''[\w%]+\.srt", export("srt").headers["content-disposition"]
    )
    assert server.http.delete(path).status_code == 204
    assert server.utterances(room) == outside
    assert export("text").status_code == 404


def test_text_cannot_break_out_of_a_subtitle():
    utterance = Utterance(
        id="u",
        start=3661.5,
        end=3662,
        channel="1",
        text="<b>a</b>\n\n2\n00:00:01,000 --> 00:00:02,000",
    )
    (cue,) = srt.parse(EXPORTS["srt"].whole([utterance]))
    assert (cue.start.total_seconds(), "<" in cue.content) == (3661.5, False)
    (caption,) = webvtt.from_string(EXPORTS["vtt"].whole([utterance]))
    assert caption.raw_text.startswith("&lt;b&gt;")


def test_audio_is_stored_only_where_a_room_opts_in(server, room):
    for name, status in ((room, 404), ("kept", 200)):
        (utterance,) = server.send(name, dry()[None])
        response = server.http.get(f"/v1/rooms/{name}/utterances/{utterance['id']}/audio")
        assert response.status_code == status
    assert soundfile.info(io.BytesIO(response.content)).duration == pytest.approx(
        utterance["end"] - utterance["start"]
    )


def test_an_upload_becomes_a_meeting(server, room, scene_file):
    path = f"/v1/rooms/{room}/recordings"
    refused = server.http.post(path, files={"files": ("../notes.wav", b"no audio")})
    assert (refused.status_code, refused.json()["detail"][:22]) == (400, "notes.wav is not audio")
    last = json.loads(
        server.http.post(path, files={"files": scene_file.read_bytes()}).text.splitlines()[-1]
    )
    assert last["finished"]
    assert_heard(server.get(room, "utterances", meeting=last["meeting"])["utterances"])


def test_micpick_stream_sends_a_file(server, room, scene_file):
    micpick("stream", scene_file, "--url", server.url, "--room", room, "--fast")
    assert_heard(server.utterances(room))


def test_pages_need_nothing_from_outside(server):
    assert server.http.get("/v1/rooms/nowhere/ranking").status_code == 404
    assert server.http.get("/readyz").status_code == 200
    for page in ("/", "/mic.html", "/docs"):
        assets_used = re.findall(r'(?:src|href)="([^"]+)"', server.http.get(page).text)
        assert assets_used
        assert all(
            "//" not in url and server.http.get(url).status_code == 200 for url in assets_used
        )
