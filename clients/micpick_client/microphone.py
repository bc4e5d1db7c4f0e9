"""Send audio to a room, reconnecting when the connection breaks."""

import asyncio
import json
import logging
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Self

from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed

from micpick_client.connection import Endpoint, ServiceError, closure, pauses_s, room_path

log = logging.getLogger(__name__)

_WIDTHS = {"u8": 1, "mulaw": 1, "s16le": 2, "s24le": 3, "s32le": 4, "f32le": 4}
_FRAME_S = 0.1
_CLOSING_ATTEMPTS = 8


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
        backlog_s: float,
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
        )
        self._live, self._width = live, _WIDTHS[format] * channels
        self._bytes_per_s = rate * self._width
        self._frame = int(rate * _FRAME_S) * self._width
        self._space = backlog_s * self._bytes_per_s
        self._backlog: deque[bytes] = deque()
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
            await self._until(lambda: self._live or self._space > 0 or self._task.done())
            if self._task.done():
                self._task.result()
                raise ServiceError("the microphone is closed")
            self._backlog.append(frame := data[start : min(start + self._frame, whole)])
            self._space -= len(frame)
            while self._live and self._space < 0 and len(self._backlog) > 1:
                self.dropped_s += len(self._take()) / self._bytes_per_s
            self._signal()
            await asyncio.sleep(0)

    def _take(self) -> bytes:
        self._space += len(frame := self._backlog.popleft())
        self._signal()
        return frame

    def _signal(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self._changed.wait()

    async def _connect(self) -> ClientConnection:
        socket = await self._open()
        try:
            if json.loads(await socket.recv())["type"] != "ready":
                await socket.recv()  # a refusal; the close code says of what kind
        except ConnectionClosed as error:
            raise closure(error) from None
        return socket

    async def _run(self, socket: ClientConnection) -> None:
        while True:
            writer = asyncio.create_task(self._write(socket))
            try:
                while (message := json.loads(await socket.recv()))["type"] != "done":
                    log.warning("%s", message.get("message", message))
                return
            except ConnectionClosed as error:
                trouble = closure(error)
            finally:
                writer.cancel()
                await asyncio.gather(writer, return_exceptions=True)
                await socket.close()
            socket = await self._reconnect(trouble)

    async def _reconnect(self, trouble: ServiceError) -> ClientConnection:
        log.warning("%s%s", trouble, "" if trouble.lasting else "; reconnecting")
        attempts_left, pauses = _CLOSING_ATTEMPTS, pauses_s()
        while not trouble.lasting and attempts_left:
            await asyncio.sleep(next(pauses))
            attempts_left -= self._ending
            try:
                return await self._connect()
            except ServiceError as error:
                trouble = error
        raise trouble

    async def _write(self, socket: ClientConnection) -> None:
        while True:
            await self._until(lambda: self._backlog or self._ending)
            if not self._backlog:
                return await socket.send('{"type": "end"}')
            await socket.send(self._take())
