"""One webhook, with a queue for each room that is open or has events waiting."""

import asyncio
import random
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from micpick_server.config.signals import Webhook
from micpick_server.errors import StoreError
from micpick_server.service.live_room import LiveRoom
from micpick_server.service.signals.failures import Failure, failed
from micpick_server.service.signals.receiver import Receiver
from micpick_server.service.signals.webhook_queue import NOTICE, WebhookQueue
from micpick_server.store.database import Database
from micpick_server.store.deliveries import Deliveries
from micpick_server.store.history import History

_MOST_CLOSED_ROOMS = 16  # worked on at once: more catches up sooner, and presses a receiver harder
_LOOK_EVERY_S = 3.0  # for what a closed room or a dead gateway has left undelivered


class WebhookSender:
    kind = NOTICE

    def __init__(
        self,
        name: str,
        hook: Webhook,
        database: Database,
        gateway: str,
        shared: bool,
        rooms: Mapping[str, LiveRoom],
    ) -> None:
        self.name, self.settings, self._rooms = name, hook, rooms
        self._history = partial(History, database, owner=gateway, shared=shared)
        self.deliveries, self._receiver = Deliveries(database, hook, gateway), Receiver(hook)
        self.backlog = 0
        self._queues: dict[str, WebhookQueue] = {}
        self._running: dict[str, asyncio.Task[None]] = {}
        self._looking: asyncio.Task[None] | None = None
        self._registered = asyncio.Event()
        self._unregistered: Failure | None = None

    async def start(self, present: dict[str, int]) -> None:
        """`present` is each room's `seq` now, after which a new webhook begins."""
        await self._register(present)
        self._looking = asyncio.create_task(self._look(present))

    def attach(self, room: LiveRoom) -> None:
        queue = self._queue(room.name)
        queue.journal = room.journal
        room.journal.watchers.append(queue.wake)
        if "talk" in self.settings.events:
            room.journal.followers.append(queue.follow)

    def failures(self) -> dict[str | None, Failure]:
        if self._unregistered:
            return {None: self._unregistered}
        return {room: queue.failure for room, queue in self._queues.items() if queue.failure}

    async def flush(self) -> None:
        for queue in list(self._queues.values()):
            if not queue.failure:
                await queue.resting.wait()

    async def close(self) -> None:
        queues = list(self._queues.values())
        tasks = [task for task in (self._looking, *self._running.values()) if task]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self._receiver.close()
        await asyncio.gather(*(queue.save() for queue in queues))

    async def _register(self, present: dict[str, int]) -> None:
        try:
            await self.deliveries.register(present)
        except StoreError as error:
            self._unregistered = failed(self._unregistered, error)
        else:
            self._unregistered = None
            self._registered.set()

    async def _look(self, present: dict[str, int]) -> None:
        while True:
            if self._unregistered:
                await self._register(present)
            with suppress(StoreError):
                backlog = await self.deliveries.backlog()
                self.backlog = sum(backlog.values())
                closed = sum(room not in self._rooms for room in self._queues)
                new = [room for room in backlog if room not in self._queues]
                random.shuffle(new)  # some may be other gateways' to deliver
                for room in new[: max(_MOST_CLOSED_ROOMS - closed, 0)]:
                    self._queue(room)
            for queue in self._queues.values():
                queue.wake()
            await asyncio.sleep(_LOOK_EVERY_S)

    def _queue(self, room: str) -> WebhookQueue:
        if room not in self._queues:
            self._queues[room] = WebhookQueue(
                room, self.settings, self._receiver, self.deliveries, self._history(room)
            )
            self._running[room] = asyncio.create_task(self._run(room))
        return self._queues[room]

    async def _run(self, room: str) -> None:
        queue = self._queues[room]
        try:
            await self._registered.wait()
            await queue.run()
        finally:
            del self._queues[room], self._running[room]
