"""Among several gateways, pass a request for a room on to the one that owns it."""

import asyncio
import re
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar

import httpx
from starlette.requests import ClientDisconnect, HTTPConnection, Request
from starlette.responses import StreamingResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocket
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from micpick_server.api.refusals import BROKEN, GONE, LINK_LOST, close, refuse
from micpick_server.errors import MicpickError, NotFoundError
from micpick_server.service.broadcast import SERVICE_RESTART
from micpick_server.service.hub import Hub
from micpick_server.store.history import RoomLostError

Value = TypeVar("Value")

_ROOM = re.compile(r"/v1/rooms/([^/]+)/(?!invitation$)")
_MARK = "x-micpick-forwarded"
_PASSED_ON = ("authorization", "content-type", "content-length", "range")
_PASSED_BACK = (
    *("content-type", "content-disposition", "x-accel-buffering", "x-micpick-warnings"),
    *("content-length", "content-range", "accept-ranges"),
)
_SEQ = "x-micpick-seq"
_CONNECT_S = 2  # gateways share a network, so one that takes longer is most likely gone
# An answer may rightly take minutes, so it is the owner's pulse that is timed.
_READ_S, _PULSE_S, _PULSE_EVERY_S = 300, 4, 1


class Forward:
    def __init__(self, app: ASGIApp, hub: Hub) -> None:
        self._app, self._hub = app, hub
        self._client = httpx.AsyncClient(
            timeout=httpx.Timeout(_READ_S, connect=_CONNECT_S),
            limits=httpx.Limits(max_connections=None),
            trust_env=False,
        )
        self._pulses: dict[str, asyncio.Task[bool]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        match = _ROOM.match(scope.get("path", ""))
        connection = HTTPConnection(scope) if match else None
        grant = connection and getattr(connection.state, "grant", None)
        if (
            match
            and connection
            and grant
            and _MARK not in connection.headers
            and grant.covers(match[1])
        ):
            # A dead owner cannot be told from a slow one until its lease has run out.
            deadline = time.monotonic() + 2 * self._hub.settings.lease_s
            while owner := await self._owner(match[1], scope):
                relay = self._relay_http if scope["type"] == "http" else self._relay_socket
                if await relay(owner, scope, receive, send):
                    return
                if time.monotonic() > deadline:
                    raise MicpickError(
                        f"the gateway that owns this room does not answer at {owner}"
                    )
                await asyncio.sleep(0.25)
        await self._app(scope, receive, send)

    async def _owner(self, room: str, scope: Scope) -> str | None:
        """Another gateway's address, or None after this one has become the owner."""
        hub = self._hub
        hub.settings.limits.checked_name("room", room)
        while room not in hub.rooms or hub.rooms[room].closed:
            if owner := await hub.registry.owned_elsewhere(room):
                return owner
            try:
                await hub.room(
                    room, create=scope["type"] == "websocket" or scope["method"] == "POST"
                )
            except RoomLostError:
                continue
            except NotFoundError:
                break
        return None

    async def _while_it_answers(self, owner: str, work: Coroutine[Any, Any, Value]) -> Value:
        """Raises TimeoutError once that gateway is frozen or cut off."""
        task = asyncio.create_task(work)
        try:
            await asyncio.wait([task], timeout=_PULSE_EVERY_S)
            while not task.done():
                if owner not in self._pulses:
                    self._pulses[owner] = asyncio.create_task(self._pulse(owner))
                either: list[asyncio.Task[Any]] = [task, pulse := self._pulses[owner]]
                await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
                if not task.done() and not pulse.result():
                    raise TimeoutError
            return task.result()
        finally:
            task.cancel()

    async def _pulse(self, owner: str) -> bool:
        """One for all that is relayed to it."""
        try:
            await asyncio.sleep(_PULSE_EVERY_S)
            await self._client.get(f"{owner.rstrip('/')}/healthz", timeout=_PULSE_S)
        except httpx.TransportError as error:
            return not isinstance(error, httpx.TimeoutException)  # else the relay breaks by itself
        finally:
            del self._pulses[owner]
        return True

    @staticmethod
    def _target(owner: str, connection: HTTPConnection) -> tuple[str, dict[str, str]]:
        scope = connection.scope
        headers = {
            name: connection.headers[name] for name in _PASSED_ON if name in connection.headers
        }
        path = (scope["raw_path"] + b"?" + scope["query_string"]).decode("latin-1")
        return owner.rstrip("/") + path, headers | {_MARK: "1"}

    async def _relay_http(self, owner: str, scope: Scope, receive: Receive, send: Send) -> bool:
        request = Request(scope, receive)
        url, headers = self._target(owner, request)
        reading = request.method == "GET"
        outgoing = self._client.build_request(
            request.method, url, headers=headers, content=None if reading else request.stream()
        )
        try:
            response = await self._while_it_answers(owner, self._client.send(outgoing, stream=True))
        except ClientDisconnect:
            return True
        except (httpx.TransportError, TimeoutError) as error:
            if reading or isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
                return False
            raise MicpickError("the gateway that owns this room broke off; try again") from error
        try:
            back = {
                name: response.headers[name] for name in _PASSED_BACK if name in response.headers
            }
            answer = StreamingResponse(response.aiter_bytes(), response.status_code, back)
            # Left unfinished, the answer's connection is closed, which tells the client.
            with suppress(httpx.TransportError, TimeoutError):
                await self._while_it_answers(owner, answer(scope, receive, send))
        finally:
            await response.aclose()
        return True

    async def _relay_socket(self, owner: str, scope: Scope, receive: Receive, send: Send) -> bool:
        near = WebSocket(scope, receive, send)
        url, headers = self._target(owner, near)
        try:
            far = await connect(
                "ws" + url.removeprefix("http"),
                additional_headers=headers,
                open_timeout=_CONNECT_S,
                ping_interval=None,
                max_size=None,
                compression=None,
                proxy=None,
            )
        except InvalidStatus as error:
            await refuse(near, error.response.status_code, bytes(error.response.body).decode())
            return True
        except (OSError, WebSocketException):
            return False
        seq = far.response and far.response.headers.get(_SEQ)
        await near.accept(headers=[(_SEQ.encode(), seq.encode())] if seq else None)
        upward = asyncio.create_task(self._send_up(near, far))
        try:
            with suppress(TimeoutError):
                await self._while_it_answers(owner, self._send_down(near, far))
        finally:
            upward.cancel()
            far.transport.abort()
        code = SERVICE_RESTART if far.close_code in BROKEN else far.close_code
        await close(near, code or 0, far.close_reason or "reconnect")
        return True

    @staticmethod
    async def _send_down(near: WebSocket, far: ClientConnection) -> None:
        with suppress(ConnectionClosed):
            async for data in far:
                with suppress(*GONE):  # what it has sent before it left must still go up
                    await (near.send_text(data) if isinstance(data, str) else near.send_bytes(data))

    @staticmethod
    async def _send_up(near: WebSocket, far: ClientConnection) -> None:
        with suppress(ConnectionClosed):
            while (message := await near.receive())["type"] == "websocket.receive":
                await far.send(message["bytes"] if message.get("text") is None else message["text"])
            await far.close(LINK_LOST if message.get("code") in BROKEN else 1000)
