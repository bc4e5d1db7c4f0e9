import json

import pytest
import soxr
from websockets.exceptions import ConnectionClosedOK

from micpick_dsp.pcm import to_s16le
from programs import receive
from support import TEXTS, dry, scene, wer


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
