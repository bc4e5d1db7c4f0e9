"""Rooms, whether they listen, their channels and their controls."""

import time
from datetime import UTC, datetime
from urllib.parse import quote, urlencode

import segno
from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from micpick_client import schemas
from micpick_server.api.context import Caller, Created, Managed, Readable, TheHub
from micpick_server.api.network import is_loopback, own_address
from micpick_server.config.room_settings import Strict, Talker
from micpick_server.config.service import Scope
from micpick_server.errors import ForbiddenError

router = APIRouter(tags=["rooms"])

_INVITATION_S = 12 * 3600  # lasts a day of meetings, but a photo of its QR code is soon useless


class Rooms(BaseModel):
    rooms: list[schemas.Room]


class Channels(BaseModel):
    channels: list[schemas.Channel]


class Rights(BaseModel):
    scopes: list[Scope]
    rooms: list[str] | None


class ControlChanges(Strict):
    """Only the keys given change. A null label takes the label away."""

    pinned: bool = False
    muted: bool = False
    weight: float = Field(1, ge=0.01, le=100)
    label: str | None = None


class Invitation(BaseModel):
    """`qr` is a data URL of an SVG image. `local` means that only this machine can open `url`."""

    url: str
    token: str
    qr: str
    expires: datetime
    local: bool


@router.get("/access")
async def access(caller: Caller) -> Rights:
    """What the token in use may do."""
    return Rights(scopes=sorted(caller.scopes), rooms=caller.rooms and sorted(caller.rooms))


@router.get("/rooms")
async def rooms(hub: TheHub, caller: Caller) -> Rooms:
    if not caller.scopes & {"read", "admin"}:
        raise ForbiddenError("this token lacks the scope 'read'")
    return Rooms(rooms=[room for room in await hub.list_rooms() if caller.covers(room.name)])


@router.get("/rooms/{room}/channels")
async def channels(live: Readable) -> Channels:
    return Channels(channels=live.channels())


@router.patch("/rooms/{room}/channels/{channel:path}")
async def control(
    hub: TheHub, live: Managed, channel: str, changes: ControlChanges
) -> schemas.Controls:
    """Pin, mute, weight or label a channel."""
    if changes.label is not None:
        hub.settings.limits.checked_name("channel", changes.label)
    return await live.control(channel, changes.model_dump(exclude_unset=True))


@router.delete("/rooms/{room}/channels/{channel:path}", status_code=204)
async def forget(live: Managed, channel: str) -> None:
    """Forget a channel that is away, with its controls."""
    await live.journal.stored("it can be forgotten once that is back")
    live.presence.forget(channel)
    await live.journal.settled()


@router.get("/rooms/{room}/listening")
async def listening(live: Readable) -> schemas.Listening:
    """Whether the room's talk is being transcribed."""
    return live.listening.state


@router.post("/rooms/{room}/pause")
async def pause(live: Created) -> schemas.Listening:
    """Keep and send no text, audio or voiceprint of what is said from now on."""
    return await live.listening.set_paused(True)


@router.post("/rooms/{room}/resume")
async def resume(live: Created) -> schemas.Listening:
    return await live.listening.set_paused(False)


@router.put("/rooms/{room}/talker")
async def talker(live: Managed, talker: Talker) -> Talker:
    """Tell the geometry measures where the talker is."""
    live.core.layout.move(talker)
    return talker


@router.post("/rooms/{room}/invitation")
async def invite(request: Request, hub: TheHub, caller: Caller, room: str) -> Invitation:
    """A link, good for twelve hours, that makes a browser one of the room's microphones."""
    caller.require("admin", room)
    hub.settings.limits.checked_name("room", room)
    expires = time.time() + _INVITATION_S
    token = request.app.state.access.invite(room, expires)
    base = request.base_url
    if is_loopback(base.hostname or "") and not is_loopback(hub.settings.host):
        base = base.replace(hostname=own_address(hub.settings.host))
    # After the #, the token reaches no log and no other site.
    fragment = urlencode({"room": room, "token": token}, quote_via=quote)
    url = f"{(hub.settings.public_url or str(base)).rstrip('/')}/mic.html#{fragment}"
    return Invitation(
        url=url,
        token=token,
        qr=segno.make(url, error="l").svg_data_uri(scale=4, light="white", omitsize=True),
        expires=datetime.fromtimestamp(expires, UTC),
        local=not hub.settings.public_url and is_loopback(hub.settings.host),
    )
