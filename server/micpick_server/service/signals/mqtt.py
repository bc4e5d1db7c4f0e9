"""Rooms' events and states, out to an MQTT broker.

Each room has a connection of its own, since a connection has only one will, and in a cluster a room
lives and dies with its gateway. Its client id is the room's, so a new owner ousts the old.
"""

import asyncio
import math
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from micpick_client.events import TalkEvent
from micpick_server.config.service import Settings
from micpick_server.config.signals import Mqtt
from micpick_server.errors import StoreError
from micpick_server.service.live_room import LiveRoom
from micpick_server.service.signals.broker import (
    Broker,
    Connection,
    Publication,
    own_client_id,
    refusal,
)
from micpick_server.service.signals.failures import DeliveryError, Failure, failed
from micpick_server.service.signals.topics import (
    OFFLINE,
    ONLINE,
    RoomTopics,
    short_id,
)

# The longest pause is how late a broker that is back may hear of us, against tries in vain.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 8.0
_STEADY_S = 2 * _LONGEST_PAUSE_S  # a rival for the client id would have come back by then
_RIVAL_AFTER = 3  # connections in a row that did not last so long
_RIVAL = (
    "the connection breaks again and again; "
    "if another micpick has a room of this name, give each its own `topic`"
)
# For how long an event waits for the broker. Later, acting on it would surprise the room.
_TALK_FRESH_S, _FRESH_S = 2.0, 60.0
_HELD_UP_S = 0.25  # below the first pause; what goes out sooner costs no read of the store
_MOST_WAITING = 1000  # events a room: a bound on memory, and more than _FRESH_S usually brings
_REFRESH_S = 2.0  # some changes, such as that of the channel on air as it leaves, have no event
_REFUSED_AGAIN_S = 10.0  # how late a mended permission takes effect, against refusals in vain


class _Waiting(NamedTuple):
    """`seq` is None for an event that is not stored."""

    seq: int | None
    stale_at: float
    message: Publication


class _Client:
    """Stays connected. By itself it publishes nothing, and so only watches the broker."""

    def __init__(self, broker: Broker, client_id: str, will: Publication | None = None) -> None:
        self._broker, self._client_id, self._will = broker, client_id, will
        self.failure: Failure | None = None
        self._steady_at, self._brief = math.inf, 0

    async def run(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while self._needed():
            self._steady_at = math.inf
            try:
                async with self._broker.connect(self._client_id, self._will) as connection:
                    self._steady_at = time.monotonic() + _STEADY_S
                    return await self._use(connection)
            except Exception as error:
                if time.monotonic() > self._steady_at:
                    pause_s, self._brief = _FIRST_PAUSE_S, 0
                self._brief = self._brief + 1 if self._steady_at < math.inf else 0
                self.failure = failed(self.failure, self._rivalry() or error)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _rivalry(self) -> DeliveryError | None:
        """It stands while connected too, or health would swing with each reconnection."""
        ousted = self._will and self._brief >= _RIVAL_AFTER and time.monotonic() < self._steady_at
        return DeliveryError(_RIVAL) if ousted else None

    def _needed(self) -> bool:
        return True

    async def _use(self, connection: Connection) -> None:
        self.failure = None
        raise await asyncio.shield(connection.lost)


class RoomPublisher(_Client):
    """It ends once it has told the broker that its room has closed."""

    def __init__(self, broker: Broker, settings: Mqtt, room: LiveRoom) -> None:
        self._topics = topics = RoomTopics(settings, room.name, room.listening.state)
        will = Publication(topics.status, OFFLINE, True)
        super().__init__(broker, f"micpick{short_id(topics.base)}", will)
        self._settings, self._room = settings, room
        self._birth = f"{settings.discovery_prefix}/status"
        self.waiting: deque[_Waiting] = deque(maxlen=_MOST_WAITING)
        self._published: dict[str, str] = {}
        self._refused: dict[str, str] = {}
        self._woken = asyncio.Event()
        self._refresh_at, self._was_online = 0.0, False
        room.journal.followers.append(self._follow)
        room.journal.watchers.append(self._woken.set)

    async def run_once_used(self, expected: bool) -> None:
        """A room that someone has only looked for, perhaps by a wrong name, leaves no trace."""
        journal = self._room.journal
        while not (expected or journal.seq or journal.closed):
            self._woken.clear()
            await self._woken.wait()
        if expected or journal.seq:
            await self.run()

    def _needed(self) -> bool:
        return self._was_online or not self._room.closed

    def _follow(self, kind: str, body: str) -> None:
        if kind == "talk":
            self._topics.take_talk(TalkEvent.model_validate_json(body))
        elif kind in ("channel", "switch", "listening"):
            self._refresh_at = 0
        elif kind not in self._settings.events:
            return
        if kind in self._settings.events:
            seq = None if kind == "talk" else self._room.journal.seq
            stale_at = time.monotonic() + (_FRESH_S if seq else _TALK_FRESH_S)
            message = Publication(f"{self._topics.base}/{kind}", body)
            self.waiting.append(_Waiting(seq, stale_at, message))
        self._woken.set()

    async def _take_waiting(self) -> list[_Waiting]:
        """Those still fresh. If they were held up, their lines may have been struck or mended."""
        now, events = time.monotonic(), list(self.waiting)
        self.waiting.clear()
        events = [each for each in events if each.stale_at > now]
        stored = [(each.seq, each.stale_at - _FRESH_S) for each in events if each.seq]
        if not stored or now - stored[0][1] < _HELD_UP_S:
            return events
        first, last, bodies = stored[0][0], stored[-1][0], {}
        with suppress(StoreError):
            records = await self._room.journal.read(first - 1, last - first + 1)
            bodies = {record.seq: record.body for record in records}
        return [
            each._replace(message=each.message._replace(payload=bodies[each.seq]))
            if each.seq
            else each
            for each in events
            if not each.seq or each.seq in bodies
        ]

    def _hear(self, message: Publication) -> None:
        if message.topic == self._birth:
            if message.payload == ONLINE and not message.retain:
                self._published.clear()
        elif message.topic == self._topics.status:
            if message.payload != ONLINE and not message.retain:  # a former owner's will
                self._published.pop(message.topic, None)
        elif message.retain:
            self._topics.take_leftover(message.topic)
        self._woken.set()

    async def _use(self, connection: Connection) -> None:
        self._published, self._refused, self._was_online = {}, {}, True
        connection.on_message = self._hear
        connection.lost.add_done_callback(lambda _: self._woken.set())
        for topic in (self._topics.status, self._topics.channel_healths):
            connection.subscribe(topic)
        if self._settings.discovery:
            connection.subscribe(self._birth)
        again_at = time.monotonic() + _REFUSED_AGAIN_S
        while not connection.lost.done():
            self._woken.clear()
            closed = bool(self._room.closed)
            if time.monotonic() > again_at:
                again_at = time.monotonic() + _REFUSED_AGAIN_S
                self._published = {
                    t: p for t, p in self._published.items() if t not in self._refused
                }
            await self._publish(connection, closed)
            if closed:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(_REFRESH_S):
                    await self._woken.wait()
        raise connection.lost.result()

    async def _publish(self, connection: Connection, closed: bool) -> None:
        topics, now = self._topics, time.monotonic()
        if closed:
            topics.state.talks.clear()
        if closed or now >= self._refresh_at:
            self._refresh_at = now + _REFRESH_S
            topics.take_channels(self._room.channels())
        topics.state.listening = self._room.listening.state
        wanted = topics.retained() | {topics.status: OFFLINE if closed else ONLINE}
        states = [Publication(t, p, True) for t, p in wanted.items() if self._published.get(t) != p]
        self._published = wanted
        events = await self._take_waiting()
        try:
            fresh = [each.message for each in events]
            # The room is online before its events come, and offline after them.
            answers = await connection.publish(fresh + states if closed else states + fresh)
        except DeliveryError:
            self.waiting = deque([*events, *self.waiting], _MOST_WAITING)
            raise
        self._refused = {topic: why for topic, why in (self._refused | answers).items() if why}
        refused = next(iter(self._refused.items()), None)
        problem = refusal(*refused) if refused else self._rivalry()
        self.failure = failed(self.failure, problem) if problem else None


class MqttSender:
    kind, name = "mqtt", "broker"

    def __init__(self, service: Settings, settings: Mqtt) -> None:
        self.settings, self._service, self._broker = settings, service, Broker(settings)
        self._watch = _Client(self._broker, own_client_id())  # for health while no room is open
        self._watching = asyncio.create_task(self._watch.run())
        self._rooms: dict[str, tuple[RoomPublisher, asyncio.Task[None]]] = {}

    @property
    def backlog(self) -> int:
        now, publishers = time.monotonic(), (publisher for publisher, _ in self._rooms.values())
        return sum(event.stale_at > now for each in publishers for event in each.waiting)

    def attach(self, room: LiveRoom) -> None:
        if earlier := self._rooms.get(name := room.name):
            earlier[1].cancel()
        self._rooms = {name: each for name, each in self._rooms.items() if not each[1].done()}
        publisher = RoomPublisher(self._broker, self.settings, room)
        expected = name in self._service.rooms or self.settings.rooms is not None
        self._rooms[name] = publisher, asyncio.create_task(publisher.run_once_used(expected))

    def failures(self) -> dict[str | None, Failure]:
        clients: dict[str | None, _Client] = {None: self._watch}
        clients |= {name: each for name, (each, task) in self._rooms.items() if not task.done()}
        return {name: client.failure for name, client in clients.items() if client.failure}

    async def flush(self) -> None:
        if tasks := [task for _, task in self._rooms.values()]:
            await asyncio.wait(tasks)

    async def close(self) -> None:
        tasks = [self._watching, *(task for _, task in self._rooms.values())]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
