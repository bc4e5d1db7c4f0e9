"""What routes ask for: the hub, and a room that the caller may use."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, Query
from starlette.requests import HTTPConnection

from micpick_server.api.access import Grant
from micpick_server.config.service import Scope
from micpick_server.service.hub import Hub
from micpick_server.service.live_room import LiveRoom


async def _hub(connection: HTTPConnection) -> Hub:
    hub: Hub = connection.app.state.hub
    return hub


async def _grant(connection: HTTPConnection) -> Grant:
    grant: Grant = connection.state.grant
    return grant


TheHub = Annotated[Hub, Depends(_hub)]
Caller = Annotated[Grant, Depends(_grant)]


def room_for(scope: Scope, create: bool = False) -> Callable[..., Awaitable[LiveRoom]]:
    async def find(room: str, hub: TheHub, caller: Caller) -> LiveRoom:
        caller.require(scope, room)
        return await hub.room(room, create)

    return find


Readable = Annotated[LiveRoom, Depends(room_for("read"))]
Watched = Annotated[LiveRoom, Depends(room_for("read", create=True))]
Managed = Annotated[LiveRoom, Depends(room_for("admin"))]
Created = Annotated[LiveRoom, Depends(room_for("admin", create=True))]

# The bound keeps it within the store's 64-bit integers.
SEQ = Query(ge=0, lt=2**62, description="Only what comes after this `seq`.")
