"""Send audio to a room. It is kept until its text is stored, and sent again after any break."""

import asyncio
import json
import logging
import math
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Self

from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed

from micpick_client.connection import Endpoint, ServiceError, closure, pauses_s, room_path

log = logging.getLogger(__name__)

KEPT_S = 120
"""The most audio that a sender keeps. More bridges a longer outage, and takes more memory."""
_WIDTHS = {"u8": 1, "mulaw": 1, "s16le": 2, "s24le": 3, "s32le": 4, "f32le": 4}
_FRAME_S = 0.1  # a step of the service's analysis. Shorter frames only cost more messages
_CLOSING_S = 45  # of trying to deliver the rest: longer than a restart takes
_BACKLOG_S = 3.0  # unsent, of audio that is not live: its source can wait, so more gains nothing
# The service acknowledges twice a second, so a link that is silent for ten times as long is lost.
# Less reconnects at every hiccup, and more delays the text after a real break.
_STATE_EVERY_S, _SILENT_S = 0.5, 5.0


class Microphone:
    """Made by `AsyncClient.microphone`. Leaving its `async with` waits until all text is stored.

    Attributes:
        dropped_s: Audio given up before it was sent, because the backlog was full.
        lost_s: Audio that the service has found to be missing, and shows as a gap.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        room: str,
        device: str | None,
        rate: int,
        channels: int,
        format: str,
        live: bool,
        backlog_s: float | None,
        wait: bool = False,
    ) -> None:
        if format not in _WIDTHS:
            raise ValueError(f"unknown format {format!r}; choose from {', '.join(_WIDTHS)}")
        self._open = partial(
            endpoint.socket,
            room_path(room, "audio"),
            device=device,
            rate=rate,
            channels=channels,
            format=format,
            session=secrets.token_urlsafe(12),
        )
        self._live, self._width = live, _WIDTHS[format] * channels
        self._bytes_per_s = rate * self._width
        self._frame = int(rate * _FRAME_S) * self._width
        backlog_s = (KEPT_S if live else _BACKLOG_S) if backlog_s is None else backlog_s
        self._most_unsent = round(backlog_s * rate) * self._width
        self._most_kept = max(KEPT_S * self._bytes_per_s, self._most_unsent)
        self._kept = bytearray()
        # Bytes from the session's start: the first that is kept, and the next that is to be sent.
        self._first = self._next = self._stored = 0
        self._acknowledges = self._reconnected = self._ending = False
        self._give_up_at, self._waiting = math.inf, wait
        self._changed = asyncio.Event()
        self.dropped_s = self.lost_s = 0.0

    async def __aenter__(self) -> Self:
        try:
            self._task = asyncio.create_task(self._run(await self._connect()))
        except ServiceError as trouble:
            if trouble.lasting or not self._waiting:
                raise
            self._task = asyncio.create_task(self._run_once_reached(trouble))
        self._task.add_done_callback(lambda _: self._signal())
        return self

    async def __aexit__(self, kind: object, error: object, trace: object) -> None:
        self._ending = True
        self._signal()
        if error is None:
            await self._task
        else:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)

    async def send(self, samples: bytes) -> None:
        """Interleaved samples, of any length."""
        for start in range(0, len(samples), self._frame):
            await self._until(lambda: self._live or self._has_space() or self._task.done())
            if self._task.done():
                self._task.result()
                raise ServiceError("the microphone is closed")
            self._kept += samples[start : start + self._frame]
            if self._live:
                self._give_up_oldest()
            self._signal()
            await asyncio.sleep(0)

    @property
    def _end(self) -> int:
        """Of the whole samples: a new connection must start on one."""
        return self._first + len(self._kept) // self._width * self._width

    def _has_space(self) -> bool:
        return self._end - self._next < self._most_unsent and len(self._kept) < self._most_kept

    def _give_up_oldest(self) -> None:
        if (oldest := self._end - max(self._most_unsent, self._frame)) <= self._next:
            return self._forget(self._end - self._most_kept)
        self.dropped_s += (oldest - self._next) / self._bytes_per_s
        self._forget(oldest)

    def _forget(self, before: int) -> None:
        if (count := (min(before, self._end) - self._first) // self._width * self._width) > 0:
            del self._kept[:count]
            self._first += count
            self._next = max(self._next, self._first)

    def _acknowledged(self, message: dict[str, Any]) -> None:
        """A service of an earlier release tells only what it has `received`."""
        self._stored = max(self._stored, message.get("stored", message.get("received", 0)))
        self.lost_s = max(self.lost_s, message.get("lost_s", 0))
        self._forget(self._stored)
        self._signal()

    def _signal(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self._changed.wait()

    async def _connect(self) -> ClientConnection:
        socket = await self._open()
        try:
            if (ready := json.loads(await socket.recv()))["type"] != "ready":
                await socket.recv()  # a refusal; the close code says of what kind
        except ConnectionClosed as error:
            raise closure(error) from None
        self._acknowledges, self._waiting = "received" in ready, False
        self._acknowledged(ready)
        received = ready.get("received", self._next)
        self._next = max(received - received % self._width, self._first)
        return socket

    async def _run_once_reached(self, trouble: ServiceError) -> None:
        await self._run(await self._reconnect(trouble))

    async def _run(self, socket: ClientConnection) -> None:
        while True:
            writer = asyncio.create_task(self._write(socket))
            try:
                await self._read(socket)
                return await socket.close()
            except ConnectionClosed as error:
                trouble = closure(error)
            except TimeoutError:
                trouble = ServiceError("the service has gone silent")
                socket.transport.abort()  # to close it would give up our place
            finally:
                writer.cancel()
                await asyncio.gather(writer, return_exceptions=True)
                await socket.close()
            socket = await self._reconnect(trouble)

    async def _read(self, socket: ClientConnection) -> None:
        while True:
            async with asyncio.timeout(_SILENT_S if self._acknowledges else None):
                message = json.loads(await socket.recv())
            if message["type"] == "done":
                return
            if message["type"] == "ack":
                self._acknowledged(message)
            elif message["type"] != "ready":
                log.warning("%s", message.get("message", message))

    async def _reconnect(self, trouble: ServiceError) -> ClientConnection:
        outlook = "; waiting for it" if self._waiting else "; reconnecting"
        log.warning("%s%s", trouble, "" if trouble.lasting else outlook)
        pauses, self._reconnected = pauses_s(), True
        while not trouble.lasting and time.monotonic() < self._give_up_at:
            if self._ending:  # a service that has never answered is not just restarting
                patience_s = 0 if self._waiting else _CLOSING_S
                self._give_up_at = min(self._give_up_at, time.monotonic() + patience_s)
            await asyncio.sleep(next(pauses))
            try:
                async with asyncio.timeout(_SILENT_S):
                    socket = await self._connect()
            except ServiceError as error:
                trouble = error
            except TimeoutError:
                trouble = ServiceError("the service does not answer")
            else:
                log.warning("the service is reached")
                return socket
        raise trouble

    async def _write(self, socket: ClientConnection) -> None:
        sent = None
        while self._next < self._end or not self._ending or sent is None:
            if sent != self._next:
                sent = self._next
                if self._acknowledges:
                    await socket.send(json.dumps(self._state()))
            elif self._next < self._end:
                sent = min(self._next + self._frame, self._end)
                frame = bytes(self._kept[self._next - self._first : sent - self._first])
                self._next = sent
                self._forget(sent * (not self._acknowledges))
                self._signal()
                await socket.send(frame)
            elif not await self._more_comes():
                await socket.send('{"type": "state"}')
        await socket.send('{"type": "end"}')

    def _state(self) -> dict[str, Any]:
        """For a new connection, and after audio has been given up."""
        waiting = (self._end - self._next) * (self._live or self._reconnected)
        place = {"offset": self._next, "waiting": waiting, "stored": self._stored}
        return {"type": "state", **place, "live": self._live}

    async def _more_comes(self) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(_STATE_EVERY_S if self._acknowledges else None):
                await self._until(lambda: self._next < self._end or self._ending)
                return True
        return False
