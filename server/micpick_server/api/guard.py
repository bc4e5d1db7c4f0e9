"""What every request must pass: Host, Origin, token and limits."""

import ipaddress
import socket
from urllib.parse import quote, urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket

from micpick_server.api.access import Access
from micpick_server.api.network import is_loopback
from micpick_server.api.refusals import error_response, refuse
from micpick_server.config.addresses import ANY_HOST, host_of, origin_of
from micpick_server.config.service import Settings
from micpick_server.errors import ForbiddenError, LimitError, MicpickError, TooLargeError

_PROBES = ("/healthz", "/readyz")
_PROTECTED = ("/v1/", "/metrics")
_UPLOADS = ("/recordings", "/transcriptions")
# Bodies are held in memory. The first is ample for any JSON that a route takes, and the second for
# the 2 s of audio that the microphone page sends at most.
_SMALL_BODY, _AUDIO_BODY = 1 << 16, 1 << 20
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
# The page of Swagger UI holds its own script and styles.
_DOCS_POLICY = "default-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"


def _hostname(url: str) -> str:
    try:
        return (urlsplit(url).hostname or "").rstrip(".")
    except ValueError:
        return ""


def _in_ascii(authorization: bytes) -> bytes:
    """So that it can be passed on to another gateway. curl sends UTF-8, and a browser Latin-1."""
    if authorization.isascii():
        return authorization
    try:
        text = authorization.decode()
    except UnicodeDecodeError:
        text = authorization.decode("latin-1")
    return quote(text, safe=" ").encode()


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings, access: Access) -> None:
        self._app, self._settings, self._access = app, settings, access
        urls = [url for url in (settings.public_url, settings.advertise_url) if url]
        self._hosts = {"localhost", *map(host_of, urls), *settings.allowed_hosts}
        if not is_loopback(settings.host):
            own = socket.gethostname().lower()
            self._hosts |= {settings.host.lower(), own, f"{own}.local"}
        self._origins = {*settings.allowed_origins}
        if settings.public_url:
            self._origins.add(origin_of(settings.public_url))
        self._connections = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or scope["path"] in _PROBES:
            return await self._app(scope, receive, send)
        scope["headers"] = [
            (name, _in_ascii(value) if name == b"authorization" else value)
            for name, value in scope["headers"]
        ]
        connection = HTTPConnection(scope)
        self._connections += 1
        try:
            self._check(connection)
            await self._app(scope, self._limited(connection, receive), self._hardened(scope, send))
        except MicpickError as error:
            if scope["type"] == "websocket":
                await refuse(WebSocket(scope, receive, send), error.status, str(error))
            else:
                await error_response(connection, error.status, str(error))(scope, receive, send)
        finally:
            self._connections -= 1

    def _check(self, connection: HTTPConnection) -> None:
        host, origin = connection.headers.get("host", "").lower(), connection.headers.get("origin")
        # A page can point a name of its own at this machine, but never an address.
        if not (self._is_address(name := _hostname(f"//{host}")) or {name, ANY_HOST} & self._hosts):
            raise ForbiddenError(f"the host name {name!r} is not in allowed_hosts")
        if origin is not None and origin.lower() not in {
            f"http://{host}",
            f"https://{host}",
            *self._origins,
        }:
            raise ForbiddenError(f"pages from {origin} may not use this service (allowed_origins)")
        preflight = connection.scope.get("method") == "OPTIONS"
        if connection.scope["path"].startswith(_PROTECTED) and not preflight:
            # An <audio> element on another site sends no Origin.
            if origin is None and connection.headers.get("sec-fetch-site") in (
                "cross-site",
                "same-site",
            ):
                raise ForbiddenError("pages from other sites may not use this service")
            kind, _, token = connection.headers.get("authorization", "").partition(" ")
            given = (
                token.strip() if kind.lower() == "bearer" else connection.query_params.get("token")
            )
            connection.state.grant = self._access.grant(given)
        if self._connections > (most := self._settings.limits.connections):
            raise LimitError(f"{most} connections are open (limits.connections)")

    @staticmethod
    def _is_address(name: str) -> bool:
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return True

    def _limited(self, connection: HTTPConnection, receive: Receive) -> Receive:
        upload = (path := connection.scope["path"]).endswith(_UPLOADS)
        other = _AUDIO_BODY if path.endswith("/audio") else _SMALL_BODY
        most, received = self._settings.limits.upload_bytes if upload else other, 0
        complaint = f"the request is over {most} bytes" + " (limits.upload_bytes)" * upload
        stated = connection.headers.get("content-length", "")
        if stated.isdecimal() and int(stated) > most:
            raise TooLargeError(complaint)

        async def counting() -> Message:
            nonlocal received
            message = await receive()
            if (received := received + len(message.get("body", b""))) > most:
                raise HTTPException(413, complaint)  # FastAPI would turn any other into a 400
            return message

        return counting

    @staticmethod
    def _hardened(scope: Scope, send: Send) -> Send:
        if scope["type"] != "http":
            return send
        policy = _DOCS_POLICY if scope["path"] == "/docs" else _POLICY
        extra = [
            (b"content-security-policy", policy.encode()),
            (b"x-content-type-options", b"nosniff"),
            (b"referrer-policy", b"same-origin"),
            (
                b"cache-control",
                b"no-store" if scope["path"].startswith(_PROTECTED) else b"no-cache",
            ),
        ]

        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *extra]
            await send(message)

        return sending
