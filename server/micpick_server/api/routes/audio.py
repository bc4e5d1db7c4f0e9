"""Audio in, over WebSocket or, where none can be opened, in one request after another."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, WebSocket
from pydantic import BaseModel, Field

from micpick_client.schemas import Listening, absent
from micpick_server.api.context import Caller, TheHub
from micpick_server.api.inbox import inbox_of
from micpick_server.api.refusals import BROKEN, GONE, REPLACED_CODE, close
from micpick_server.config.service import Limits
from micpick_server.errors import InputError, LimitError, MicpickError, ReplacedError
from micpick_server.service.broadcast import SERVICE_RESTART
from micpick_server.service.intake import REPLACED
from micpick_server.service.live_room import LiveRoom
from micpick_server.service.rhythm import Rhythm
from micpick_server.service.sender import Message, Report, Sender
from micpick_server.sources.stream import StreamFormat

router = APIRouter(tags=["audio"])

_ACK_S = 0.5  # a sender frees its audio by these, and takes 5 s without one for a lost link
_WAITED_S = 0.003  # a frame that took this long to read was not there when it was asked for
_JOINED_S = 0.099  # of frames that wait, taken as one: a step of the analysis
_SESSION = Query(pattern=r"^[\w-]{8,64}$", description="Random, and kept across connections.")
_OWNER = Query(
    pattern=r"^[\w-]{8,64}$",
    description="Random, and kept across sessions. A name that is another's then gets a number.",
)
_MOST_BYTES = 2**53  # up to here a JavaScript number counts exactly


class Standing(Listening):
    """What becomes of a sender's audio, which its token may have no other way to learn.

    Attributes:
        device: Its name in the room.
        muted: An operator has muted all of its channels.
        recording: The meeting's sound is kept.
    """

    device: str
    muted: bool
    recording: bool


class Taken(BaseModel):
    """`stored`, `lost_s` and `standing` are for a sender that says what it knows to be `stored`."""

    received: int
    stored: int | None = Field(None, exclude_if=absent)
    lost_s: float | None = Field(None, exclude_if=absent)
    standing: Standing | None = Field(None, exclude_if=absent)
    resumed: bool
    warnings: list[str]


def parse_control(text: str) -> dict[str, Any]:
    try:
        message = json.loads(text)
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        raise InputError("a text frame must be a JSON object; audio goes in binary frames")
    return message


async def frames(socket: WebSocket) -> AsyncIterator[bytes | dict[str, Any]]:
    """Audio and control messages, until the peer disconnects."""
    while (message := await socket.receive())["type"] == "websocket.receive":
        yield message["bytes"] if message.get("text") is None else parse_control(message["text"])


def _standing(room: LiveRoom, sender: Sender) -> Message:
    standing = Standing(
        **room.listening.state.model_dump(),
        device=sender.name,
        muted=all(channel.controls.muted for channel in sender.connection.device.channels),
        recording=room.meetings.recording,
    )
    return {"standing": standing.model_dump()}


@dataclass(frozen=True)
class _Place:
    """Where a sender asks to be."""

    room: LiveRoom
    device: str | None
    stated: StreamFormat
    owner: str | None
    limits: Limits

    def take(self, session: str | None) -> Sender:
        sessions, device, stated = self.room.sessions, self.device, self.stated
        if self.owner is not None:
            if not (session and device):
                raise InputError("`owner` needs a `session` and a `device`")
            longest = self.limits.name_length
            device = sessions.name_for(self.owner, session, device, stated.channels, longest)
        return sessions.sender(device, stated, session, self.owner)


async def _place(
    hub: TheHub,
    caller: Caller,
    room: str,
    device: str | None = None,
    rate: int = 16_000,
    channels: int = 1,
    format: str = "s16le",
    owner: Annotated[str | None, _OWNER] = None,
) -> _Place:
    caller.require("audio", room)
    limits, stated = hub.settings.limits, StreamFormat(rate, channels, format)
    if channels > limits.channels:
        raise LimitError(f"a room takes at most {limits.channels} channels (limits.channels)")
    if device is not None:
        limits.checked_name("device", device)
    return _Place(await hub.room(room, create=True), device, stated, owner, limits)


_Asked = Annotated[_Place, Depends(_place)]


@router.post("/rooms/{room}/audio")
async def post_audio(
    request: Request,
    place: _Asked,
    session: Annotated[str, _SESSION],
    offset: Annotated[
        int, Query(ge=0, lt=_MOST_BYTES, description="Of the body's first byte.")
    ] = 0,
    waiting: Annotated[int, Query(ge=0, lt=_MOST_BYTES, description="Bytes from there.")] = 0,
    stored: Annotated[int | None, Query(ge=0, lt=_MOST_BYTES, description="As last told.")] = None,
    live: Annotated[bool, Query(description="Those bytes end at the present.")] = False,
    interrupted: bool = False,
    end: bool = False,
) -> Taken:
    """The body is the next raw samples of a session, up to 1 MiB, or nothing."""
    data = await request.body()
    sender = place.take(session)
    sender.report(Report(offset, waiting, stored, live, interrupted))
    warnings = [m["message"] for m in await sender.take(data, offset) if m["type"] == "warning"]
    if sender.connection.ended.done():
        reason = sender.connection.ended.result()
        raise (ReplacedError if reason == REPLACED else MicpickError)(reason)
    if end:
        await sender.finish()
    progress: Message = {"received": sender.received}
    if stored is not None:
        progress = sender.progress() | _standing(place.room, sender)
    return Taken(**progress, resumed=sender.resumed, warnings=warnings + sender.news())


@router.websocket("/rooms/{room}/audio")
async def audio(
    socket: WebSocket, place: _Asked, session: Annotated[str | None, _SESSION] = None
) -> None:
    sender = place.take(session)
    link = _Link(socket, place.room, sender, acknowledged=session is not None)
    try:
        await socket.accept()
        await link.run()
    finally:
        if not (link.left.done() or (session and link.broken) or sender.connection.ended.done()):
            sender.leave(on_purpose=not link.broken)


class _Link:
    """One socket of a sender."""

    def __init__(
        self, socket: WebSocket, room: LiveRoom, sender: Sender, acknowledged: bool
    ) -> None:
        self._socket, self._room, self._sender = socket, room, sender
        self._acknowledged, self._inbox, self._rhythm = acknowledged, inbox_of(socket), Rhythm()
        self._told = sender.received
        self._offset, self.left, self.broken = sender.received, sender.left, True

    async def run(self) -> None:
        await self._say(self._sender.ready() | _standing(self._room, self._sender))
        self.broken = False
        reader, acks = asyncio.create_task(self._read()), asyncio.create_task(self._acknowledge())
        try:
            # The reader swaps the connection when a WAV header changes the format.
            while not any(each.done() for each in self._ends(reader)):
                await asyncio.wait(self._ends(reader), return_when=asyncio.FIRST_COMPLETED)
            finished = reader.done() and reader.result()
            reader.cancel()
            if (ended := self._sender.connection.ended).done():
                code = REPLACED_CODE if ended.result() == REPLACED else SERVICE_RESTART
                await close(self._socket, code, ended.result())
            elif self.left.done():
                await close(
                    self._socket, SERVICE_RESTART, "the session goes on in a newer connection"
                )
            elif finished:
                await self._sender.finish()
                await self._say({"type": "done"})
                await close(self._socket, 1000)
        finally:
            reader.cancel()
            acks.cancel()

    def _ends(self, reader: "asyncio.Task[bool]") -> list[asyncio.Future[Any]]:
        return [reader, self._sender.connection.ended, self.left]

    async def _read(self) -> bool:
        """True after an `end` message, False after a disconnect."""
        audio, asked = b"", time.monotonic()
        while True:
            frame, came = await self._socket.receive(), time.monotonic()
            audio += (data := frame.get("bytes")) or b""
            if data and self._inbox.has_frames and self._sender.seconds(len(audio)) < _JOINED_S:
                continue
            if audio:
                self._rhythm.take(self._sender.seconds(len(audio)), came, came - asked > _WAITED_S)
                await self._take_audio(audio)
            if frame["type"] != "websocket.receive":
                self.broken = frame.get("code") in BROKEN
                return False
            if frame.get("text") is None:
                await self._rest()
            elif (control := parse_control(frame["text"])).get("type") == "end":
                return True
            else:
                self._take_state(control)
            audio, asked = b"", time.monotonic()

    async def _take_audio(self, audio: bytes) -> None:
        offset, self._offset = self._offset, self._offset + len(audio)
        for message in await self._sender.take(audio, offset):
            await self._say(message)
        # A sender that is ahead may be waiting for space in what it keeps.
        due = self._acknowledged and self._sender.seconds(self._offset - self._told) >= _ACK_S / 2
        if due and not self._rhythm.steady:
            await self._say_ack()

    async def _rest(self) -> None:
        connection = self._sender.connection
        if self._rhythm.steady and not self._inbox.has_frames:
            with connection.resting() as wanted_s:
                if wanted_s and (wait_s := self._rhythm.wait_s(wanted_s, time.monotonic())):
                    await self._inbox.nap(wait_s)

    def _take_state(self, control: Message) -> None:
        if control.get("type") != "state" or not self._acknowledged:
            raise InputError(
                'the only control message is {"type": "end"}, and in a session "state"'
            )
        offset, waiting = control.get("offset", self._offset), control.get("waiting", 0)
        counts = offset, waiting, control.get("stored", 0)
        if not all(type(n) is int and 0 <= n < _MOST_BYTES for n in counts):
            raise InputError("`offset`, `waiting` and `stored` are numbers of bytes")
        self._offset = offset
        live, interrupted = (control.get(flag) is True for flag in ("live", "interrupted"))
        self._sender.report(Report(offset, waiting, control.get("stored"), live, interrupted))

    async def _acknowledge(self) -> None:
        """Also while nothing is taken, since a sender that hears nothing connects anew."""
        while self._acknowledged:
            await asyncio.sleep(_ACK_S)
            await self._say_ack()
            for message in self._sender.news():
                await self._say({"type": "warning", "message": message})

    async def _say_ack(self) -> None:
        progress, self._told = self._sender.progress(), self._sender.received
        await self._say({"type": "ack", **progress, **_standing(self._room, self._sender)})

    async def _say(self, message: Message) -> None:
        # A sender that has already closed may still have audio waiting to be read.
        with suppress(*GONE):
            await self._socket.send_json(message)
