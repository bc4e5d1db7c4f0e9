import asyncio
import signal
import typing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel

from micpick_client import AsyncClient, Client, ServiceError, events
from micpick_dsp.pcm import to_s16le
from programs import free_port, until
from support import TEXTS, assert_heard, dry, scene

EVENT_CLASSES = [
    c
    for c in vars(events).values()
    if isinstance(c, type) and issubclass(c, BaseModel) and c.__name__.endswith("Event")
]


@pytest.mark.parametrize("kind", EVENT_CLASSES)
@given(data=st.data())
def test_every_event_survives_the_wire(kind, data):
    st.register_type_strategy(float, st.floats(allow_nan=False, allow_infinity=False))
    event = data.draw(st.builds(kind))
    assert kind in typing.get_args(events.Event)
    assert events.parse_event(event.model_dump_json()) == event


def test_the_blocking_client_sends_and_reads(server, room):
    with Client(server.url) as client:
        with client.microphone(room, "desk", channels=4) as microphone:
            data = to_s16le(scene())
            microphone.send(data[:1001])
            microphone.send(data[1001:])
        utterances = client.utterances(room)
        assert_heard([utterance.model_dump() for utterance in utterances])
        assert client.ranking(room).channel == "desk:3"
        assert [channel.name for channel in client.channels(room)] == [f"desk:{n}" for n in "1234"]
        assert client.transcript(room).splitlines() == [utterance.text for utterance in utterances]
        replayed = next(
            e for e in client.events(room, after=utterances[0].seq) if e.type == "utterance"
        )
        assert replayed.id == utterances[1].id


def test_refusals_become_errors_with_the_services_words(server):
    with Client(server.url) as client:
        with pytest.raises(ServiceError, match="no room 'nowhere'") as caught:
            client.ranking("nowhere")
        assert caught.value.status == 404
        with pytest.raises(ServiceError, match="rate must be"), client.microphone("r", rate=100):
            pass
    with (
        Client(f"http://127.0.0.1:{free_port()}") as client,
        pytest.raises(ServiceError, match="cannot reach"),
    ):
        client.rooms()


async def test_events_and_audio_carry_on_over_a_crash(launch):
    server = launch()
    seen = asyncio.Queue()

    async def next_utterance():
        while (event := await asyncio.wait_for(seen.get(), 90)).type != "utterance":
            pass
        return event

    async with AsyncClient(server.url) as client:
        numbers, statuses = [], []

        async def follow():
            async for event in client.events("r", after=0, on_status=statuses.append):
                numbers.extend(filter(None, [getattr(event, "seq", None)]))
                seen.put_nowait(event)

        follower = asyncio.create_task(follow())
        async with client.microphone("r", "a", live=True, backlog_s=5) as microphone:
            await microphone.send(to_s16le(dry(0)) + bytes(32_000))
            first = await next_utterance()
            await asyncio.to_thread(server.stop, signal.SIGKILL)
            await asyncio.sleep(0.2)
            await microphone.send(bytes(32_000 * 10) + to_s16le(dry(1)))
            assert microphone.dropped_s == pytest.approx(8.9, abs=0.3)
            await asyncio.to_thread(server.start)
        second = await next_utterance()
        follower.cancel()
    assert_heard([first.model_dump(), second.model_dump()], TEXTS[:2])
    assert numbers == list(range(1, len(numbers) + 1))
    codes = [status.code for status in statuses if status.code != "room-unknown"]
    assert codes == ["connected", "disconnected", "connected"]


def test_a_watcher_is_told_of_a_wrong_room_or_cursor_and_makes_no_room(server, room):
    told = []

    def on_status(status):
        told.append(status.code)
        if status.code == "cursor-ahead":
            assert room not in [each.name for each in client.rooms()]
            assert client.channels(room) == []
            client.pause(room)

    with Client(server.url) as client:
        first = next(client.events(room, after=99, on_status=on_status))
        assert told == ["connected", "room-unknown", "cursor-ahead"]
        assert (first.seq, first.type) == (1, "listening")
        assert room in [each.name for each in client.rooms()]
        assert (client.listening(room).paused, client.resume(room).listening) == (True, True)
    for after, warned in ((2, False), (3, True)):
        headers = server.http.get(f"/v1/rooms/{room}/utterances?after={after}").headers
        assert (
            "beyond the room's last event, 2" in headers.get("x-micpick-warnings", "")
        ) == warned


def test_a_microphone_that_waits_sends_what_it_heard_before_the_service_was_up(launch):
    (server := launch()).stop()
    with Client(server.url) as client:
        never = client.microphone("r", live=True, wait=True)
        with pytest.raises(ServiceError, match="cannot reach"), never as microphone:
            microphone.send(bytes(3200))
        with client.microphone("r", "desk", live=True, wait=True) as microphone:
            microphone.send(to_s16le(dry()))
            server.start()
            until(lambda: client.rooms())
        assert_heard(server.utterances("r"), TEXTS[1:2])
