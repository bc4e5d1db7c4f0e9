"""Among several gateways, pass a request for a room on to the one that owns it."""

import asyncio
import re
import time
from contextlib import suppress

import httpx
from starlette.requests import HTTPConnection, Request
from starlette.responses import StreamingResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocket
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from micpick_server.api.refusals import GONE, close, refuse
from micpick_server.errors import MicpickError, NotFoundError
from micpick_server.service.broadcast import GOING_AWAY
from micpick_server.service.hub import Hub
from micpick_server.store.history import RoomLostError

_ROOM = re.compile(r"/v1/rooms/([^/]+)/(?!invitation$)")
_MARK = "x-micpick-forwarded"
_PASSED_ON = ("authorization", "content-type", "content-length")
_PASSED_BACK = ("content-type", "content-disposition")
_CONNECT_S = 2


class Forward:
    def __init__(self, app: ASGIApp, hub: Hub) -> None:
        self._app, self._hub = app, hub
        self._client = httpx.AsyncClient(
            timeout=httpx.Timeout(None, connect=_CONNECT_S), trust_env=False
        )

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
            response = await self._client.send(outgoing, stream=True)
        except httpx.TransportError as error:
            if reading or isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
                return False
            raise MicpickError("the gateway that owns this room broke off; try again") from error
        try:
            back = {
                name: response.headers[name] for name in _PASSED_BACK if name in response.headers
            }
            await StreamingResponse(response.aiter_bytes(), response.status_code, back)(
                scope, receive, send
            )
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
        await near.accept()
        upward = asyncio.create_task(self._send_up(near, far))
        try:
            with suppress(ConnectionClosed, *GONE):
                async for data in far:
                    await (near.send_text(data) if isinstance(data, str) else near.send_bytes(data))
        finally:
            upward.cancel()
            await far.close()
        broken = far.close_code in (None, 1005, 1006)
        await close(
            near, GOING_AWAY if broken else far.close_code or 0, far.close_reason or "reconnect"
        )
        return True

    @staticmethod
    async def _send_up(near: WebSocket, far: ClientConnection) -> None:
        with suppress(ConnectionClosed):
            while (message := await near.receive())["type"] == "websocket.receive":
                await far.send(message["bytes"] if message.get("text") is None else message["text"])
        await far.close()
