"""Talk that is still on its way when its span of time is deleted."""

import signal
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from endpoint import Endpoint
from micpick_client import Client
from micpick_dsp.pcm import to_s16le
from micpick_server.config.room_settings import RoomSettings
from micpick_server.service.checkpoint import Checkpoint
from micpick_server.service.listening import Listening
from micpick_server.store.filters import Filter
from programs import receive, until
from support import SHOUTED, TEXTS, assert_heard, dry, scene
from wifi import Wifi


def test_what_a_phone_delivers_after_its_span_was_deleted_is_left_out_across_a_crash(launch):
    server = launch()

    def say(audio):
        for at in range(0, len(audio), 3200):
            microphone.send(audio[at : at + 3200])
            time.sleep(0.1)

    with Wifi(server.port) as wifi, Client(wifi.url) as phone, Client(server.url) as client:
        with phone.microphone("r", "phone", live=True) as microphone:
            say(bytes(32_000))
            wifi.down()
            since = datetime.now(UTC)
            say(to_s16le(dry(0)) + bytes(16_000))
            assert client.delete_utterances("r", since=since) == 0
            server.stop(signal.SIGKILL)
            server.start()
            say(bytes(16_000) + to_s16le(dry(1)))
            wifi.up = True
        assert_heard(server.utterances("r"), TEXTS[1:2])


def test_the_reviser_brings_no_deleted_line_back_and_still_revises_the_others(launch):
    with Endpoint() as endpoint:
        best = {"quality": "best", "reviser": "remote", "remote": {"url": endpoint.url}}
        server = launch(config={"defaults": best})
        endpoint.open.clear()
        with Client(server.url) as client, server.socket("r", "audio", channels=4) as sender:
            sender.send(to_s16le(scene()[:, :100_000]))
            sender.send(to_s16le(scene()[:, 100_000:200_000]))
            sender.send(to_s16le(scene()[:, 200_000:]))
            sender.close()
            until(lambda: len(client.utterances("r")) == 3 and endpoint.forms)
            with server.socket("r", "events") as events:
                assert client.delete_utterances("r", since=client.utterances("r")[1].time) == 2
                endpoint.answer = SHOUTED[0]
                endpoint.open.set()
                assert receive(events, "revision")["text"] == SHOUTED[0]
            assert [line.text for line in client.utterances("r")] == SHOUTED[:1]


@given(
    st.lists(st.integers(0, 99), unique=True, max_size=7), st.integers(0, 99), st.integers(0, 99)
)
def test_a_deleted_span_joins_the_pauses_and_leaves_the_state_alone(edges, since, until):
    intake = SimpleNamespace(present_s=lambda: 100, cut_at=lambda _: None)
    host = SimpleNamespace(name="r", intake=intake, settings=RoomSettings())
    listening, middles = Listening(host, Checkpoint(pauses_s=sorted(edges))), range(101)
    before, state = [listening.hears(at, at + 1) for at in middles], listening.state
    zero = datetime.now(UTC) - timedelta(seconds=100)
    span = Filter(zero + timedelta(seconds=since), zero + timedelta(seconds=until))
    assert listening.leave_out(span) == pytest.approx(until, abs=0.4)
    wanted = [heard and not since <= at < until for at, heard in enumerate(before)]
    assert ([listening.hears(at, at + 1) for at in middles], listening.state) == (wanted, state)
