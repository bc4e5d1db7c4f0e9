"""Lines found by their words."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel

from micpick_client.schemas import Hit
from micpick_server.api.context import Caller, TheHub
from micpick_server.api.parameters import Filtered
from micpick_server.errors import ForbiddenError

router = APIRouter(tags=["history"])


class Hits(BaseModel):
    hits: list[Hit]


@router.get("/search")
async def search(
    hub: TheHub,
    caller: Caller,
    only: Filtered,
    q: Annotated[str, Query(description="Words, and phrases in quotes. Any text is valid.")] = "",
    room: str | None = None,
    limit: Annotated[int, Query(ge=1, le=200)] = 50,
) -> Hits:
    """In all rooms that the token may read; the latest first.

    For the next page, pass the last one's `time` as `until`.
    """
    if not caller.scopes & {"read", "admin"}:
        raise ForbiddenError("this token lacks the scope 'read'")
    rooms = None if caller.rooms is None else sorted(caller.rooms)
    if room:
        caller.require("read", room)
        rooms = [hub.settings.limits.checked_name("room", room)]
    return Hits(hits=await hub.search(q, rooms, only, limit))
