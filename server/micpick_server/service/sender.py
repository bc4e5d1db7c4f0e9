"""The bytes that a device sends over the network, which may come by one connection after another.

A sender with a `session` counts its bytes. It sends again what was not acknowledged, and here what
has come twice is left out.
"""

import asyncio
import time
from dataclasses import asdict
from typing import Any

from micpick_dsp.pcm import FORMATS
from micpick_server.engine.devices.roster import channel_names
from micpick_server.errors import InputError, ReplacedError
from micpick_server.service.connection import INTERRUPTED
from micpick_server.service.live_room import REPLACED, LiveRoom
from micpick_server.sources.stream import ByteStream, Doubts, StreamFormat

Message = dict[str, Any]

_UNNAMED = "default"
_REMEMBERED_SESSIONS = 256


class Sender:
    """Attributes:
    received: How many bytes of the session have been taken.
    resumed: It has been taken up again, with its place on the timeline.
    left: Done once another connection has taken it up.
    """

    def __init__(
        self, live: LiveRoom, device: str | None, stated: StreamFormat, session: str | None
    ) -> None:
        self._live, self._device, self._stated, self._session = live, device, stated, session
        self._stream, self._turn = ByteStream(stated), asyncio.Lock()
        self.received, self.resumed = live.received.get(session or "", 0), False
        self.left: asyncio.Future[None] = asyncio.Future()
        self._connect(stated)
        self._remember()

    @classmethod
    def of(
        cls, live: LiveRoom, device: str | None, stated: StreamFormat, session: str | None
    ) -> "Sender":
        """The session's, if it is still in the room, or else a new one."""
        present = live.connections.get(device or _UNNAMED)
        if present and session in live.received and isinstance(known := present.resumable, cls):
            if known._session != session:
                raise ReplacedError(REPLACED)
            if known._stated != stated:
                raise InputError("a session cannot change its format")
            known.left.set_result(None)
            known.resumed, known.left = True, asyncio.Future()
            return known
        return cls(live, device, stated, session)

    def ready(self) -> Message:
        names = [channel.name for channel in self.connection.device.channels]
        place = {"received": self.received, "resumed": self.resumed} if self._session else {}
        return {"type": "ready", **asdict(self._format), "names": names, **place}

    def seconds(self, size: int) -> float:
        """Of that many bytes."""
        return size / FORMATS[self._format.format].width / self._format.channels / self._format.rate

    def report(self, interrupted: bool, waiting: int) -> None:
        """It is there, and has that many bytes to send at once."""
        self.connection.backlog_s = self.seconds(waiting)
        self.connection.hear_from(INTERRUPTED if interrupted else None)

    async def take(self, data: bytes, offset: int) -> list[Message]:
        """Bytes from that place in the session. Returns what the sender should be told."""
        if not self._session:
            return await self._take(data, offset)
        # They are counted as taken, so a connection that breaks meanwhile must not stop this.
        return await asyncio.shield(self._take(data, offset))

    async def _take(self, data: bytes, offset: int) -> list[Message]:
        async with self._turn:
            if not (new := data[max(self.received - offset, 0) :]):
                return []
            self.received, messages = offset + len(data), []
            self._remember()
            samples = self._stream(new)
            if self._stream.format != self._format:
                self.connection.close()
                self._connect(self._stream.format)
                messages.append(self.ready())
            for warning in self._doubts(samples, time.monotonic()):
                self._live.notify("format", f"{self.connection.device.name}: {warning}")
                messages.append({"type": "warning", "message": warning})
            await self.connection.feed(samples)
            return messages

    async def finish(self) -> None:
        """Wait until its last words are stored."""
        async with self._turn:
            self.connection.close()
        await self._live.settled()

    def _connect(self, stream_format: StreamFormat) -> None:
        self._format, self._doubts = stream_format, Doubts(stream_format)
        names = channel_names(self._device, stream_format.channels)
        name = self._device or _UNNAMED
        self.connection = self._live.connect(name, names, stream_format.rate, remote=True)
        self.connection.resumable = self if self._session else None

    def _remember(self) -> None:
        if self._session:
            known = self._live.received
            known.pop(self._session, None)
            known[self._session] = self.received
            if len(known) > _REMEMBERED_SESSIONS:
                del known[next(iter(known))]
