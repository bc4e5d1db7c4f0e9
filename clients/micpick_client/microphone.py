"""Send audio to a room, reconnecting when the connection breaks and sending again what it lost."""

import asyncio
import json
import logging
import secrets
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Self

from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed

from micpick_client.connection import Endpoint, ServiceError, closure, pauses_s, room_path

log = logging.getLogger(__name__)

_WIDTHS = {"u8": 1, "mulaw": 1, "s16le": 2, "s24le": 3, "s32le": 4, "f32le": 4}
_FRAME_S = 0.1
_CLOSING_ATTEMPTS = 8
_BACKLOG_S, _RESUMED_BACKLOG_S = 3.0, 30.0
_STATE_EVERY_S, _SILENT_S = 0.5, 5.0
_MOST_UNACKNOWLEDGED = 32 << 20  # bytes: more than sockets hold


class Microphone:
    """Made by `AsyncClient.microphone`. Leaving its `async with` waits until all text is stored.

    Attributes:
        dropped_s: Audio given up because the backlog was full.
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
        # A room that has not kept our place would take old audio for new, and hear it twice.
        self._most_anew = (_BACKLOG_S if backlog_s is None else backlog_s) * self._bytes_per_s
        longer = live and backlog_s is None
        self._most = _RESUMED_BACKLOG_S * self._bytes_per_s if longer else self._most_anew
        self._backlog, self._unacknowledged = _Frames(), _Frames()
        self._sent, self._acknowledges = 0, False
        self._rest = b""
        self._ending = False
        self._changed = asyncio.Event()
        self.dropped_s = 0.0

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._run(await self._connect()))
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
        data = self._rest + samples
        whole = len(data) - len(data) % self._width  # a new connection must start on a sample
        self._rest = data[whole:]
        for start in range(0, whole, self._frame):
            await self._until(
                lambda: self._live or self._backlog.size < self._most or self._task.done()
            )
            if self._task.done():
                self._task.result()
                raise ServiceError("the microphone is closed")
            self._backlog.add(data[start : min(start + self._frame, whole)])
            self._give_up(self._most, self._backlog)
            self._signal()
            await asyncio.sleep(0)

    def _give_up(self, most: float, *queues: "_Frames") -> None:
        """The oldest audio, if it is live, but never the latest frame."""
        for queue in queues if self._live else ():
            while sum(each.size for each in queues) > most and len(queue) > (queue is queues[-1]):
                self.dropped_s += len(queue.take()) / self._bytes_per_s

    def _acknowledged(self, received: int) -> None:
        waiting = self._unacknowledged
        while waiting and self._sent - waiting.size + len(waiting[0]) <= received:
            waiting.take()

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
        self._acknowledges = "received" in ready
        self._acknowledged(ready.get("received", self._sent))
        if not ready.get("resumed"):
            self._give_up(self._most_anew, self._unacknowledged, self._backlog)
        return socket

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
                self._acknowledged(message["received"])
            elif message["type"] != "ready":
                log.warning("%s", message.get("message", message))

    async def _reconnect(self, trouble: ServiceError) -> ClientConnection:
        log.warning("%s%s", trouble, "" if trouble.lasting else "; reconnecting")
        attempts_left, pauses = _CLOSING_ATTEMPTS, pauses_s()
        while not trouble.lasting and attempts_left:
            await asyncio.sleep(next(pauses))
            attempts_left -= self._ending
            try:
                async with asyncio.timeout(_SILENT_S):
                    return await self._connect()
            except ServiceError as error:
                trouble = error
            except TimeoutError:
                trouble = ServiceError("the service does not answer")
        raise trouble

    async def _write(self, socket: ClientConnection) -> None:
        waiting = self._unacknowledged
        if self._acknowledges:
            state = {
                "offset": self._sent - waiting.size,
                "waiting": waiting.size + self._backlog.size,
            }
            await socket.send(json.dumps({"type": "state"} | state))
        for frame in list(waiting):
            await socket.send(frame)
        while self._backlog or not self._ending:
            if self._backlog:
                waiting.add(frame := self._backlog.take())
                self._sent += len(frame)
                self._acknowledged(self._sent - _MOST_UNACKNOWLEDGED * self._acknowledges)
                self._signal()
                await socket.send(frame)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(_STATE_EVERY_S if self._acknowledges else None):
                    await self._until(lambda: self._backlog or self._ending)
                continue
            await socket.send('{"type": "state"}')
        await socket.send('{"type": "end"}')


class _Frames(deque[bytes]):
    size = 0

    def add(self, frame: bytes) -> None:
        self.append(frame)
        self.size += len(frame)

    def take(self) -> bytes:
        self.size -= len(frame := self.popleft())
        return frame
