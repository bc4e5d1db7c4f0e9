"""Sockets from their arrival until they have made a whole request: how long, and how many.

uvicorn times only the silence after an answer, and does not see a socket before its TLS handshake.
"""

import asyncio
import logging
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import h11
from starlette.requests import HTTPConnection
from uvicorn import Config
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.server import ServerState

from micpick_server.api.refusals import error_response
from micpick_server.config.service import Limits

log = logging.getLogger(__name__)

# Of a body, for each `request_s`. No link is slower, and a byte now and then does not hold a place.
_LEAST_BYTES = 4096
# Before a socket must make way for another. It is enough for a handshake and a request, so a crowd
# that connects at once only queues; more would let silent ones hold that queue up for longer.
_GRACE_S = 1.0
# With no socket to spare, a shorter pause would spin and a longer one keep new clients waiting. A
# complaint for each try would flood the log.
_RETRY_S, _COMPLAIN_EVERY_S = 0.1, 60


class _ClosedOnce:
    """A transport. asyncio's for TLS raises AttributeError at any use after a second `close`.

    uvicorn closes one that is lost, and then resumes it as it hands over the last message.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def close(self) -> None:
        if not self._transport.is_closing():
            self._transport.close()


class _Http(H11Protocol):
    """Tells `changed` whenever it may have begun or ceased to wait for its peer."""

    def __init__(
        self,
        accepted: socket.socket,
        changed: Callable[["_Http"], None],
        config: Config,
        state: ServerState,
    ) -> None:
        super().__init__(config, state, {})
        self._socket, self._changed = accepted, changed
        self._body_bytes, self._spoke, self._over = 0, False, False
        self.waited_s = 0.0

    @property
    def silent(self) -> bool:
        """No route has a request of it in hand, so `limits.connections` does not count it."""
        return not self._over and (self.cycle is None or self.cycle.response_complete)

    @property
    def awaited(self) -> bool:
        return self.silent or (not self._over and self.conn.their_state is h11.SEND_BODY)

    @property
    def held_back(self) -> bool:
        """The wait is of our own making."""
        return not self.silent and (self.flow.read_paused or self.cycle.waiting_for_100_continue)

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, _ClosedOnce(transport)))

    def data_received(self, data: bytes) -> None:
        if self.transport.is_closing():
            return
        cycle, self._spoke = self.cycle, True
        self._body_bytes += len(data) * (self.conn.their_state is h11.SEND_BODY)
        super().data_received(data)
        if self.cycle is not cycle or self._body_bytes >= _LEAST_BYTES:
            self.waited_s = self._body_bytes = 0
        self._changed(self)

    def on_response_complete(self) -> None:
        self.waited_s, self._spoke = 0, False
        super().on_response_complete()
        self._changed(self)

    def handle_websocket_upgrade(self, event: h11.Request) -> None:
        self.end()
        super().handle_websocket_upgrade(event)

    def connection_lost(self, exc: Exception | None) -> None:
        self.end()
        super().connection_lost(exc)

    def end(self) -> None:
        self._over = True
        self._changed(self)

    def time_out(self, message: str) -> None:
        """An answer that is still on its way out may finish."""
        if self.transport is None:
            return self.drop()
        if self.transport.is_closing():
            return
        unanswered = self.conn.our_state in (h11.IDLE, h11.SEND_RESPONSE)
        if self._spoke and unanswered:
            about = {"type": "http", "path": "" if self.silent else self.scope["path"]}
            answer = error_response(HTTPConnection(about), 408, message)
            headers = [*answer.raw_headers, (b"connection", b"close")]
            for event in (
                h11.Response(status_code=408, headers=headers, reason="Request Timeout"),
                h11.Data(bytes(answer.body)),
                h11.EndOfMessage(),
            ):
                self.transport.write(self.conn.send(event) or b"")
        if not self.silent:
            self.cycle.disconnected = True  # its route must not answer as well
            self.cycle.response_complete = True
            self.cycle.message_event.set()
        self.transport.close()
        self._changed(self)

    def drop(self) -> None:
        self.end()
        if self.transport is not None:
            return self.transport.abort()
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)  # which ends its TLS handshake


class Entrance:
    """Accepts sockets for a uvicorn server that has no listener of its own."""

    def __init__(
        self, config: Config, state: ServerState, tls: ssl.SSLContext | None, limits: Limits
    ) -> None:
        self._config, self._state, self._tls, self._limits = config, state, tls, limits
        self._awaited: set[_Http] = set()
        self._silent_since: dict[_Http, float] = {}  # the oldest first
        self._greetings: set[asyncio.Task[None]] = set()
        self._quiet_until = 0.0

    async def admit_from(self, listener: socket.socket) -> None:
        """Until it is cancelled."""
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        while True:
            try:
                accepted, _ = await loop.sock_accept(listener)
            except ConnectionError:
                continue
            except OSError as error:
                self._complain(f"cannot accept connections: {error.strerror}")
                await asyncio.sleep(_RETRY_S)
                continue
            await self._make_way()
            self._note(http := _Http(accepted, self._note, self._config, self._state))
            self._greetings.add(task := loop.create_task(self._greet(accepted, http)))
            task.add_done_callback(self._greetings.discard)
            await asyncio.sleep(0)  # accepting does not yield while others queue

    def count(self, elapsed_s: float) -> None:
        """Time is counted in the loop's own steps, so that no peer is blamed for its stall."""
        patience_s = self._limits.request_s
        for http in [each for each in self._awaited if not each.held_back]:
            if http.waited_s >= patience_s:
                http.time_out(f"the request stood still for {patience_s:g} s (limits.request_s)")
            http.waited_s += elapsed_s

    async def _make_way(self) -> None:
        while len(self._silent_since) >= (most := self._limits.silent_sockets):
            oldest, since = next(iter(self._silent_since.items()))
            if time.monotonic() - since < _GRACE_S:
                await asyncio.sleep(_RETRY_S)
            else:
                self._complain(f"{most} sockets are silent (limits.silent_sockets); closing some")
                oldest.drop()

    async def _greet(self, accepted: socket.socket, http: _Http) -> None:
        try:
            await asyncio.get_running_loop().connect_accepted_socket(
                lambda: http, accepted, ssl=self._tls
            )
        except OSError:  # it has left, or speaks no TLS, or does not trust us
            http.end()

    def _note(self, http: _Http) -> None:
        (self._awaited.add if http.awaited else self._awaited.discard)(http)
        if http.silent:
            self._silent_since.setdefault(http, time.monotonic())
        else:
            self._silent_since.pop(http, None)

    def _complain(self, message: str) -> None:
        if time.monotonic() > self._quiet_until:
            self._quiet_until = time.monotonic() + _COMPLAIN_EVERY_S
            log.warning("%s", message)
