import json

import openai
import pytest
import soxr
import srt
import webvtt
from websockets.exceptions import ConnectionClosedOK

from micpick_dsp.pcm import to_s16le
from support import TEXTS, assert_heard, dry, free_port, receive, scene, wer


@pytest.fixture
def transcribe(server, scene_file):
    client = openai.OpenAI(base_url=f"{server.url}/v1", api_key="unused", max_retries=0)
    return lambda file=scene_file, **options: client.audio.transcriptions.create(
        model="whisper-1", file=file, **options
    )


def test_the_openai_package_gets_every_format(transcribe):
    verbose = transcribe(
        response_format="verbose_json", timestamp_granularities=["word", "segment"]
    )
    type(verbose).model_validate(verbose.model_dump())
    assert wer(" ".join(TEXTS), verbose.text) < 0.2
    assert [segment.channel for segment in verbose.segments] == ["1", "2", "3"]
    assert " ".join(word.word for word in verbose.words) == verbose.text
    assert transcribe().text == transcribe(response_format="text").strip() == verbose.text
    assert (
        " ".join(cue.content for cue in srt.parse(transcribe(response_format="srt")))
        == verbose.text
    )
    assert (
        " ".join(cue.text for cue in webvtt.from_string(transcribe(response_format="vtt")))
        == verbose.text
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"file": ("a.mp3", b"text")}, "a.mp3 is not audio"),
        ({"response_format": "doc"}, "response_format"),
        ({"language": "fr"}, "English"),
    ],
)
def test_the_openai_package_understands_errors(options, cause, transcribe):
    with pytest.raises(openai.BadRequestError) as caught:
        transcribe(**options)
    assert caught.value.type == "invalid_request_error"
    assert cause in caught.value.body["message"]


def converse(connection, audio, last='{"eof" : 1}'):
    data, replies = to_s16le(audio), []
    for frame in [*(data[at : at + 8001] for at in range(0, len(data), 8001)), last]:
        connection.send(frame)
        replies.append(json.loads(connection.recv(60)))
    return replies


def test_a_vosk_client_gets_one_reply_a_frame(server):
    with server.socket(None, "vosk") as connection:
        replies = converse(connection, soxr.resample(scene()[1, :160_000], 16_000, 8000))
        with pytest.raises(ConnectionClosedOK):
            connection.recv(10)
    finals = [reply for reply in replies if reply.get("text")]
    assert wer(TEXTS[1], finals[1]["text"]) < 0.2
    assert finals[1]["result"][0].keys() == {"word", "start", "end", "conf"}
    assert " ".join(word["word"] for word in finals[1]["result"]) == finals[1]["text"]
    assert any(reply.get("partial") for reply in replies)


def test_vosk_phrase_list_reset_and_alternatives(server):
    phrases = ["of the was it", "sprang hope winter despair", "[unk]"]
    config = {
        "sample_rate": 16_000.0,
        "phrase_list": phrases,
        "max_alternatives": 2,
        "model": "/nowhere",
    }
    with server.socket(None, "vosk") as connection:
        connection.send(json.dumps({"config": config}))
        for _ in range(2):
            (best,) = converse(connection, dry(), '{"reset" : 1}')[-1]["alternatives"]
            assert best["text"] == "it was the sprang of hope it was the winter of despair"
        connection.send('{"config": {"sample_rate": 1}}')
        assert "sample_rate" in receive(connection, "error")["message"]


def test_a_room_can_use_another_recognizer_and_falls_back(server, launch):
    rooms = {
        "remote": {"remote": {"url": f"{server.url}/v1", "api_key": "unused", "timeout_s": 60}},
        "down": {"remote": {"url": f"http://127.0.0.1:{free_port()}/v1", "retries": 1}},
    }
    front = launch(config={"defaults": {"recognizer": "hmm"}, "rooms": rooms})
    (remote,) = front.send("remote", scene(1))
    assert (remote["applied"], remote["text"][:6]) == (["remote"], "It was")
    assert (
        remote["start"] <= remote["words"][0]["start"] < remote["words"][-1]["end"] <= remote["end"]
    )
    with front.socket("down", "events") as events:
        assert_heard(front.send("down", scene(1)), TEXTS[:1])
        assert "ConnectError" in receive(events, "notice", code="remote-failed")["message"]
