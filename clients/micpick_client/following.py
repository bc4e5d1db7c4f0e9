"""A room's events, across broken connections."""

import asyncio
import json
import logging
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from typing import NamedTuple

from websockets.exceptions import ConnectionClosed

from micpick_client.connection import Endpoint, ServiceError, closure, pauses_s, room_path
from micpick_client.events import (
    Event,
    PartialEvent,
    UnknownEventError,
    UtteranceEvent,
    event_of,
)

log = logging.getLogger(__name__)

_PING_S = 4  # a dead link shows in twice this. Less would drop one that is only slow


class Status(NamedTuple):
    """`code` is `connected`, `disconnected`, or that of a `StreamWarning`."""

    code: str
    message: str


def _logged(status: Status) -> None:
    log.log(logging.INFO if status.code == "connected" else logging.WARNING, "%s", status.message)


async def follow(
    endpoint: Endpoint, room: str, after: int | None, on_status: Callable[[Status], None] | None
) -> AsyncGenerator[Event, None]:
    path, partials, tell = (
        room_path(room, "events"),
        dict[str, PartialEvent](),
        on_status or _logged,
    )
    socket = await endpoint.socket(path, _PING_S, after=after)
    while True:
        if socket.response and "x-micpick-seq" in socket.response.headers:
            after = int(socket.response.headers["x-micpick-seq"])
        try:
            tell(Status("connected", f"following the room {room!r}"))
            while True:
                if (fields := json.loads(await socket.recv()))["type"] == "warning":
                    tell(Status(fields["code"], fields["message"]))
                with suppress(UnknownEventError):
                    event = event_of(fields)
                    after = getattr(event, "seq", None) or after
                    if isinstance(event, PartialEvent) and event.text:
                        partials[event.id] = event
                    elif isinstance(event, PartialEvent | UtteranceEvent):
                        partials.pop(event.id, None)
                    yield event
        except ConnectionClosed as error:
            trouble = closure(error)
        finally:
            await socket.close()
        tell(Status("disconnected", f"{trouble}{'' if trouble.lasting else '; reconnecting'}"))
        while partials:
            yield partials.popitem()[1].model_copy(update={"text": ""})
        for pause_s in pauses_s():
            if trouble.lasting:
                raise trouble
            await asyncio.sleep(pause_s)
            try:
                socket = await endpoint.socket(path, _PING_S, after=after)
                break
            except ServiceError as error:
                trouble = error
