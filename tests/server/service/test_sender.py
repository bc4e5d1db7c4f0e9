import asyncio
import json
from datetime import datetime

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed

from micpick_client import AsyncClient
from micpick_dsp.pcm import to_s16le
from programs import receive, until
from support import TEXTS, assert_heard, dry, scene, tracks, wer
from wifi import Wifi


async def test_a_wifi_drop_loses_no_word_and_doubles_none(server, room):
    """The phone is alone, or beside a laptop on a cable, or a track that nobody else hears.

    The drop outlasts the room's wait for it, so beside the others its audio comes late.
    """
    alone = np.concatenate([dry(0), dry(1), dry(2), np.zeros(40_000, "f4")])
    guest, host, later = tracks(0, 5, 10, noise=1e-4)
    connected = asyncio.Barrier(6)

    async def speak(url, name, device, audio):
        async with AsyncClient(url) as client, client.microphone(name, device, live=True) as sender:
            await connected.wait()
            began = asyncio.get_running_loop().time()
            for at in range(0, len(audio), 1600):
                await asyncio.sleep(began + at / 16_000 - asyncio.get_running_loop().time())
                await sender.send(to_s16le(audio[at : at + 1600]))
        assert not sender.dropped_s

    async def drop(wifi):
        await connected.wait()
        await asyncio.sleep(5.5)
        wifi.down()
        await asyncio.sleep(20)
        assert server.get(room, "channels")["channels"][0]["trouble"] == "unreachable"
        wifi.up = True

    with Wifi(server.port) as wifi:
        await asyncio.gather(
            speak(wifi.url, room, "phone", alone),
            speak(wifi.url, f"{room}2", "phone", scene()[1]),
            speak(server.url, f"{room}2", "laptop", scene()[0]),
            speak(wifi.url, f"{room}3", "phone", guest + later),
            speak(server.url, f"{room}3", "laptop", host),
            drop(wifi),
        )
    assert_heard(server.utterances(room))
    call = server.get(f"{room}3", "transcript", format="json")["utterances"]
    assert wer(" ".join(TEXTS), " ".join(utterance["text"] for utterance in call)) < 0.15
    assert call[-1]["end"] == pytest.approx(13.7, abs=0.5)
    starts = [utterance["start"] for utterance in server.utterances(f"{room}2")]
    assert starts == pytest.approx([0.8, 5.7, 10], abs=0.5)
    for lines in (server.utterances(room), call):
        zeros = [datetime.fromisoformat(each["time"]).timestamp() - each["start"] for each in lines]
        assert np.ptp(zeros) < 3


def test_what_comes_twice_is_heard_once_by_socket_or_by_request(server, room):
    data, query = to_s16le(dry()), {"device": "a", "session": "abcdefgh"}

    def post(start, stop, **more):
        path, more = f"/v1/rooms/{room}/audio", query | {"offset": start} | more
        return server.http.post(path, params=more, content=data[start:stop])

    with server.socket(room, "audio", **query) as first:
        assert receive(first, "ready")["resumed"] is False
        first.send(data[:50_001])
        receive(first, "ack", received=50_001)
        assert post(20_000, 70_000).json() == {"received": 70_000, "resumed": True, "warnings": []}
        with pytest.raises(ConnectionClosed, match="newer connection"):
            receive(first, "never")
    with server.socket(room, "audio", **query) as second:
        assert receive(second, "ready")["received"] == 70_000
        second.send(json.dumps({"type": "state", "offset": 60_000, "interrupted": True}))
        until(lambda: server.get(room, "channels")["channels"][0]["trouble"] == "interrupted")
        second.send(data[60_000:100_000])
        receive(second, "ack", received=100_000)
        for _ in ("once", "again, as if the answer were lost"):
            assert post(90_000, None, end=True).json()["received"] == len(data)
    assert_heard(server.utterances(room), TEXTS[1:2])
    assert f'audio_seconds_total{{room="{room}"}} 3.9' in server.http.get("/metrics").text
    with server.socket(room, "audio", device="a", session="another-one") as newer:
        receive(newer, "ready")
        assert post(0, 0).status_code == 410


async def test_a_sender_that_only_pauses_gets_its_text(server, room):
    async with AsyncClient(server.url) as client, client.microphone(room) as sender:
        await sender.send(to_s16le(dry()[:-4000]))
        assert_heard(
            await asyncio.to_thread(until, lambda: server.utterances(room), 20), TEXTS[1:2]
        )
