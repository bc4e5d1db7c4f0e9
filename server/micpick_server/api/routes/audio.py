"""Audio in, over WebSocket."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from fastapi import APIRouter, WebSocket

from micpick_server.api.context import Caller, TheHub
from micpick_server.api.refusals import GONE, close
from micpick_server.engine.devices.roster import channel_names
from micpick_server.errors import InputError, LimitError
from micpick_server.service.broadcast import GOING_AWAY
from micpick_server.service.connection import DeviceConnection
from micpick_server.service.live_room import REPLACED, LiveRoom
from micpick_server.sources.stream import ByteStream, Doubts, StreamFormat

router = APIRouter()

_REPLACED_CODE = 4409
_UNNAMED = "default"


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


@router.websocket("/rooms/{room}/audio")
async def audio(
    socket: WebSocket,
    hub: TheHub,
    caller: Caller,
    room: str,
    device: str | None = None,
    rate: int = 16_000,
    channels: int = 1,
    format: str = "s16le",
) -> None:
    caller.require("audio", room)
    limits, stated = hub.settings.limits, StreamFormat(rate, channels, format)
    if channels > limits.channels:
        raise LimitError(f"a room takes at most {limits.channels} channels (limits.channels)")
    if device is not None:
        limits.checked_name("device", device)
    live = await hub.room(room, create=True)
    sender = _Sender(socket, live, device, stated)
    try:
        await socket.accept()
        await sender.run()
    finally:
        sender.connection.close()


class _Sender:
    def __init__(
        self, socket: WebSocket, live: LiveRoom, device: str | None, stated: StreamFormat
    ) -> None:
        self._socket, self._live, self._device = socket, live, device
        self._stream = ByteStream(stated)
        self._connect(stated)

    def _connect(self, stream_format: StreamFormat) -> None:
        self._format, self._doubts = stream_format, Doubts(stream_format)
        names = channel_names(self._device, stream_format.channels)
        self.connection: DeviceConnection = self._live.connect(
            self._device or _UNNAMED, names, stream_format.rate, remote=True
        )

    async def run(self) -> None:
        reader = asyncio.create_task(self._read())
        try:
            # The reader swaps the connection when a WAV header changes the format.
            while not reader.done() and not self.connection.ended.done():
                either: list[asyncio.Future[Any]] = [reader, self.connection.ended]
                await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            finished = reader.done() and reader.result()
        finally:
            reader.cancel()
        if self.connection.ended.done():
            reason = self.connection.ended.result()
            await close(self._socket, _REPLACED_CODE if reason == REPLACED else GOING_AWAY, reason)
        elif finished:
            self.connection.close()
            await self._live.settled()
            await self._say("done")
            await close(self._socket, 1000)

    async def _read(self) -> bool:
        """True after an `end` message, False after a disconnect."""
        await self._echo()
        async for frame in frames(self._socket):
            if isinstance(frame, dict):
                if frame.get("type") == "end":
                    return True
                raise InputError('the only control message is {"type": "end"}')
            samples = self._stream(frame)
            if self._stream.format != self._format:
                self.connection.close()
                self._connect(self._stream.format)
                await self._echo()
            for warning in self._doubts(samples, time.monotonic()):
                self._live.notify("format", f"{self.connection.device.name}: {warning}")
                await self._say("warning", message=warning)
            await self.connection.feed(samples)
        return False

    async def _echo(self) -> None:
        names = [channel.name for channel in self.connection.device.channels]
        await self._say("ready", **asdict(self._format), names=names)

    async def _say(self, kind: str, **fields: object) -> None:
        # A sender that has already closed may still have audio waiting to be read.
        with suppress(*GONE):
            await self._socket.send_json({"type": kind, **fields})
