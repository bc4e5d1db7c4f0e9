"""Connections to an MQTT broker."""

import asyncio
import secrets
import selectors
import socket
import ssl
import threading
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from queue import SimpleQueue
from typing import Any, NamedTuple

from micpick_server.config.signals import Mqtt
from micpick_server.errors import InputError
from micpick_server.service.signals.failures import DeliveryError, explained, tls_context

try:
    from paho.mqtt import client as paho
    from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
    from paho.mqtt.reasoncodes import ReasonCode
except ImportError:
    raise InputError("`mqtt` needs the extra: pip install 'micpick[mqtt]'") from None

# After a power cut the will comes in one and a half times this; shorter costs more pings.
_KEEPALIVE_S = 10
_TIMEOUT_S = 10.0  # shorter gives up on a slow broker; longer notices a dead one later
_AT_ONCE = 10  # messages not yet acknowledged; some brokers allow no more
_UNSUPPORTED_VERSION, _BAD_LOGIN, _NOT_AUTHORIZED = 132, 134, 135  # MQTT 5's reason codes
_CLOSED = "the broker has closed the connection"


class Publication(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


def own_client_id() -> str:
    return f"micpick{secrets.token_hex(8)}"


def refusal(topic: str, why: str) -> DeliveryError:
    return DeliveryError(f"the broker refuses the topic {topic} ({why}); check its access rules")


class _OlderBrokerError(DeliveryError):
    pass


class Broker:
    """It is spoken to in MQTT 5, which tells of a refused message, or else in 3.1.1."""

    def __init__(self, settings: Mqtt) -> None:
        self._settings = settings
        self._tls = tls_context(settings.ca, settings.cert, settings.key) if settings.tls else None

    @asynccontextmanager
    async def connect(
        self, client_id: str, will: Publication | None = None
    ) -> AsyncIterator["Connection"]:
        """If it is left by an error, the broker sends the will."""
        for version in (MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311):
            client = paho.Client(
                CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False
            )
            client.connect_timeout = _TIMEOUT_S
            client.username_pw_set(*self._settings.login)
            if self._tls:
                client.tls_set_context(self._tls)
            if will:
                client.will_set(will.topic, will.payload, 1, will.retain)
            connection = Connection(client, *self._settings.address)
            try:
                try:
                    await connection.accepted()
                except _OlderBrokerError:
                    if version == MQTTProtocolVersion.MQTTv5:
                        continue
                    raise
                yield connection
                await connection.disconnect()
                return
            finally:
                connection.sever()


class Connection:
    """paho is used from one thread of this connection's own, where it may block.

    Its own loop would not do: that uses `select`, which fails once 1,024 files are open.

    Attributes:
        lost: Why it is over, once it is.
        on_message: Is given what comes for a subscription.
    """

    def __init__(self, client: paho.Client, host: str, port: int) -> None:
        self._client, self._loop = client, asyncio.get_running_loop()
        self.lost: asyncio.Future[DeliveryError] = self._loop.create_future()
        self.on_message: Callable[[Publication], None] = lambda _: None
        self._accepted: asyncio.Future[None] = self._loop.create_future()
        self._unanswered: dict[int, asyncio.Future[str | None]] = {}
        self._calls: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        self._logged_in = False
        client.on_connect, client.on_disconnect = self._connected, self._disconnected
        client.on_publish, client.on_message = self._published, self._received
        threading.Thread(target=self._run, args=(host, port), name="mqtt", daemon=True).start()

    async def accepted(self) -> None:
        await self._answer([self._accepted])

    def subscribe(self, topic: str) -> None:
        self._call(lambda: self._client.subscribe(topic))

    async def publish(self, messages: Sequence[Publication]) -> dict[str, str | None]:
        """In order. Gives for each topic why the broker has refused it, or None."""
        refusals: dict[str, str | None] = {}
        for at in range(0, len(messages), _AT_ONCE):
            answers = [(each.topic, self._publish(each)) for each in messages[at : at + _AT_ONCE]]
            await self._answer([answer for _, answer in answers])
            refusals |= {topic: answer.result() for topic, answer in answers}
        return refusals

    async def disconnect(self) -> None:
        self._call(self._client.disconnect)
        await asyncio.wait([self.lost], timeout=_TIMEOUT_S)

    def sever(self) -> None:
        self._call(None)
        self._bell.close()

    def _publish(self, message: Publication) -> "asyncio.Future[str | None]":
        answer = self._loop.create_future()

        def publish() -> None:
            payload = message.payload.encode(errors="replace")
            sent = self._client.publish(message.topic, payload, 1, message.retain)
            self._unanswered[sent.mid] = answer

        self._call(publish)
        return answer

    async def _answer(self, answers: list["asyncio.Future[Any]"]) -> None:
        for answer in answers:
            either: list[asyncio.Future[Any]] = [answer, self.lost]
            await asyncio.wait(either, timeout=_TIMEOUT_S, return_when=asyncio.FIRST_COMPLETED)
            if not answer.done():
                raise self.lost.result() if self.lost.done() else _explained(TimeoutError())

    def _call(self, call: Callable[[], object] | None) -> None:
        self._calls.put(call)
        with suppress(OSError):
            self._bell.send(b".")

    # The rest runs in the thread.

    def _run(self, host: str, port: int) -> None:
        try:
            self._client.connect(host, port, _KEEPALIVE_S)
            if isinstance(link := self._client.socket(), socket.socket):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with link, selectors.DefaultSelector() as selector:
                    self._pump(link, selector)
            raise ConnectionError
        except Exception as error:  # paho raises any kind at bytes that are no MQTT
            self._settle(
                self.lost, DeliveryError(_CLOSED) if self._logged_in else _explained(error)
            )
        finally:
            self._ear.close()

    def _pump(self, link: socket.socket, selector: selectors.BaseSelector) -> None:
        client = self._client
        selector.register(self._ear, selectors.EVENT_READ)
        selector.register(link, selectors.EVENT_READ)
        while client.socket() is link:
            selector.modify(
                link, selectors.EVENT_READ | selectors.EVENT_WRITE * client.want_write()
            )
            decrypted = isinstance(link, ssl.SSLSocket) and link.pending()
            if any(key.fileobj is self._ear for key, _ in selector.select(0 if decrypted else 1)):
                self._ear.recv(4096)
            while not self._calls.empty():
                if (call := self._calls.get()) is None:
                    return
                call()
            if client.loop_read() or client.loop_write() or client.loop_misc():
                return

    def _connected(self, _: Any, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
        if not reason.is_failure:
            self._logged_in = True
            return self._settle(self._accepted, None)
        kind = _OlderBrokerError if reason.value == _UNSUPPORTED_VERSION else DeliveryError
        advice = "; check `username` and `password`" * (
            reason.value in (_BAD_LOGIN, _NOT_AUTHORIZED)
        )
        self._settle(
            self.lost, kind(f"the broker refuses the login ({str(reason).lower()}){advice}")
        )

    def _disconnected(self, _: Any, __: Any, flags: Any, reason: ReasonCode, ___: Any) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._settle(self.lost, DeliveryError(f"{_CLOSED} ({str(reason).lower()})"))
        elif reason == "Keep alive timeout":
            self._settle(self.lost, explained(TimeoutError(), "the broker", _KEEPALIVE_S))

    def _published(self, _: Any, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
        self._settle(self._unanswered.pop(mid), str(reason).lower() if reason.is_failure else None)

    def _received(self, _: Any, __: Any, message: paho.MQTTMessage) -> None:
        got = Publication(message.topic, message.payload.decode(errors="replace"), message.retain)
        self._on_loop(lambda: self.on_message(got))

    def _settle(self, future: "asyncio.Future[Any]", value: object) -> None:
        self._on_loop(lambda: None if future.done() else future.set_result(value))

    def _on_loop(self, call: Callable[[], None]) -> None:
        with suppress(RuntimeError):  # it has closed
            self._loop.call_soon_threadsafe(call)


def _explained(error: Exception) -> DeliveryError:
    return explained(error, "the broker", _TIMEOUT_S)
