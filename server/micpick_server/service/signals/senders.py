"""All that sends a gateway's events on, and how each is doing."""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Protocol
from weakref import WeakKeyDictionary

from pydantic import BaseModel

from micpick_client.events import NoticeEvent
from micpick_server.config.service import Settings
from micpick_server.config.signals import Destination
from micpick_server.service.live_room import LiveRoom
from micpick_server.service.signals.failures import Failure
from micpick_server.service.upkeep import Upkeep
from micpick_server.store.database import Database
from micpick_server.store.deliveries import forget_others
from micpick_server.store.registry import Registry

log = logging.getLogger(__name__)

_REPORT_EVERY_S = 0.5  # well within _REPORTED_AFTER_S; more often only wakes the loop
_REPORTED_AFTER_S = 1.5  # a failure that the first retry mends is worth no notice
# It also marks this gateway's webhooks as in use, so it must come well before the store forgets
# one.
_FORGET_EVERY_S = 3600
_LAST_WORD_S = 2  # at a stop, for what the rooms' closing has brought


class Sender(Protocol):
    """`backlog` is how many events it has yet to deal with."""

    kind: str
    name: str

    @property
    def settings(self) -> Destination: ...

    @property
    def backlog(self) -> int: ...

    def attach(self, room: LiveRoom) -> None:
        """Before the room has announced anything."""

    def failures(self) -> dict[str | None, Failure]:
        """By room, or under None for all."""

    async def flush(self) -> None:
        """Once the rooms have closed."""

    async def close(self) -> None: ...


class DestinationHealth(BaseModel):
    """Of the broker or a webhook. `problem` and `since` are null while all is well."""

    kind: str
    name: str
    problem: str | None
    since: datetime | None
    backlog: int


class Senders:
    def __init__(self, settings: Settings, rooms: Mapping[str, LiveRoom]) -> None:
        self._settings, self._rooms = settings, rooms
        self._senders: list[Sender] = []
        self._logged: dict[Sender, str] = {}
        self._told: WeakKeyDictionary[LiveRoom, set[Sender]] = WeakKeyDictionary()

    async def start(
        self, database: Database, registry: Registry, shared: bool, upkeep: Upkeep
    ) -> None:
        """Before any room opens."""
        settings, in_use = self._settings, []
        if settings.mqtt:
            from micpick_server.service.signals.mqtt import MqttSender  # it needs an extra

            self._senders.append(MqttSender(settings, settings.mqtt))
        for name, hook in zip(settings.webhook_names, settings.webhooks, strict=True):
            from micpick_server.service.signals.webhooks import WebhookSender  # httpx is slow

            sender = WebhookSender(name, hook, database, registry.owner, shared, self._rooms)
            self._senders.append(sender)
            await sender.start(await registry.rooms())
            in_use.append(sender.deliveries.id)
        upkeep.repeat(lambda: forget_others(database, in_use), _FORGET_EVERY_S)
        if self._senders:
            upkeep.repeat(self._report, _REPORT_EVERY_S)

    def attach(self, room: LiveRoom) -> None:
        for sender in self._senders:
            if sender.settings.covers(room.name):
                sender.attach(room)

    def health(self) -> list[DestinationHealth]:
        return [_health(sender) for sender in self._senders]

    async def stop(self) -> None:
        senders, self._senders = self._senders, []
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_WORD_S):
                for sender in senders:
                    await sender.flush()
        await asyncio.gather(*(sender.close() for sender in senders))

    async def _report(self) -> None:
        for sender in self._senders:
            failures = sender.failures()
            self._log(sender, next(iter(failures.values()), None))
            for name, room in self._rooms.items():
                # A notice would keep a room in the store that someone has only looked for.
                if sender.settings.covers(name) and room.journal.seq and not room.closed:
                    self._tell(room, sender, failures.get(name) or failures.get(None))

    def _log(self, sender: Sender, failure: Failure | None) -> None:
        if failure is None and sender in self._logged:
            del self._logged[sender]
            log.info("%s", _recovered(sender))
        elif failure and self._logged.get(sender) != failure.message:
            self._logged[sender] = failure.message
            log.warning("%s", _failed(sender, failure))

    def _tell(self, room: LiveRoom, sender: Sender, failure: Failure | None) -> None:
        told = self._told.setdefault(room, set())
        if failure is None and sender in told:
            told.remove(sender)
            notice = NoticeEvent(code=f"{sender.kind}-recovered", message=_recovered(sender))
        elif failure and sender not in told and time.time() - failure.since > _REPORTED_AFTER_S:
            told.add(sender)
            notice = NoticeEvent(code=f"{sender.kind}-failed", message=_failed(sender, failure))
        else:
            return
        room.journal.post(notice, None)


def _health(sender: Sender) -> DestinationHealth:
    failure = next(iter(sender.failures().values()), None)
    return DestinationHealth(
        kind=sender.kind,
        name=sender.name,
        problem=failure.message if failure else None,
        since=datetime.fromtimestamp(failure.since, UTC) if failure else None,
        backlog=sender.backlog,
    )


def _title(sender: Sender) -> str:
    return "MQTT" if sender.kind == "mqtt" else f"Webhook {sender.name}"


def _failed(sender: Sender, failure: Failure) -> str:
    return f"{_title(sender)} fails: {failure.message}."


def _recovered(sender: Sender) -> str:
    return f"{_title(sender)} works again."
