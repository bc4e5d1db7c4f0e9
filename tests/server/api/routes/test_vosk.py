import asyncio
import json
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import soxr
from websockets.exceptions import ConnectionClosedOK

from micpick_dsp.pcm import to_s16le
from micpick_server.api.routes.vosk import _Session
from micpick_server.config import room_settings
from micpick_server.config.service import Settings
from micpick_server.jobs.process import process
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


def test_a_second_config_changes_only_its_own_keys_and_loses_no_words(server):
    with server.socket(None, "vosk") as connection:
        connection.send('{"config": {"sample_rate": 16000}}')
        connection.send('{"config": {"max_alternatives": 1}}')
        replies = converse(connection, dry()[:-6400], b"")
        connection.send('{"config": {"phrase_list": ["lights off"], "words": false}}')
        connection.send(b"")
        (best,) = json.loads(connection.recv(60))["alternatives"]
    assert all("partial" in reply for reply in replies)
    assert (wer(TEXTS[1], best["text"]) < 0.2, "result" in best) == (True, False)


def test_a_partial_decodes_only_the_end_and_texts_are_read_off_the_loop(
    recognizer, tmp_path, monkeypatch
):
    async def run(job):
        decoded_s.append((job.spec.decoded[1] - job.spec.decoded[0]) / 16_000)
        return process(job, recognizer)

    async def partials():
        session, data = _Session(hub), to_s16le(talk)
        await session.configure({"sample_rate": 16_000})
        return [await session.hear(data[at : at + 16_000]) for at in range(0, len(data), 16_000)]

    (text := tmp_path / "agenda.txt").write_text("hope")
    settings = Settings(defaults={"texts": [text]})
    hub = SimpleNamespace(settings=settings, workers=SimpleNamespace(idle=True, run=run))
    talk, decoded_s, readers = np.tile(dry()[6400:-6400], 2), [], set()
    monkeypatch.setattr(
        room_settings, "read_text", lambda _: readers.add(threading.current_thread()) or "hope"
    )
    assert wer(f"{TEXTS[1]} {TEXTS[1]}", asyncio.run(partials())[-1]["partial"]) < 0.35
    assert max(decoded_s) < 3
    assert threading.current_thread() not in readers
