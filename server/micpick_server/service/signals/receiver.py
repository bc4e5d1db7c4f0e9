"""Requests to one webhook's receiver, as Standard Webhooks has them."""

import asyncio
import base64
import hashlib
import hmac
import json
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from importlib import metadata
from typing import Self

import httpx

from micpick_server.config.signals import Webhook, signing_key
from micpick_server.errors import InputError
from micpick_server.service.signals.failures import DeliveryError, explained, tls_context

TIMEOUT_S = 15.0  # the least that the standard recommends
_PROBE_S = 8.0  # less than TIMEOUT_S, since someone is waiting for the check
_LONGEST_WAIT_S = 3600  # of those that a receiver may ask for
_LONGEST_ANSWER = 1 << 16  # bytes that are read so as to keep the connection
_KEPT_S = 1.5  # servers close an idle connection after 2 s or more, perhaps just as we use it
_ADVICE = {
    **dict.fromkeys(range(300, 400), ", a redirect, which is not followed; change `url`"),
    **dict.fromkeys((400, 401, 403), "; check that it has the same `secret`"),
    **dict.fromkeys((404, 405), "; check the path in `url`"),
    410: ", so it is sent nothing more until the service restarts",
}


@dataclass(frozen=True)
class Message:
    id: str
    body: bytes

    @classmethod
    def of(cls, room: str, seq: int | None, unix_time: float, event: str) -> Self:
        """The id has the time in it, since a restored store uses a `seq` again."""
        data = json.loads(event)
        own = json.dumps([room, event if seq is None else seq, round(unix_time * 1e6)])
        when = datetime.fromtimestamp(unix_time, UTC).isoformat(timespec="milliseconds")
        body = {"type": data["type"], "timestamp": when[:-6] + "Z", "room": room, "data": data}
        return cls(
            "msg_" + hashlib.sha256(own.encode()).hexdigest()[:32],
            json.dumps(body, separators=(",", ":")).encode(),
        )


class Receiver:
    """Requests are made on an event loop of its own.

    A loop looks up names in its one pool of threads, in which the rooms have work too: a name
    server that is down would fill it.
    """

    def __init__(self, hook: Webhook) -> None:
        self._keys = [signing_key(each) for each in (hook.secret, hook.previous_secret) if each]
        trusted = tls_context(hook.ca) if hook.ca else True
        try:
            self._url = httpx.URL(hook.url.get_secret_value())
            self._client = httpx.AsyncClient(
                headers={"user-agent": f"micpick/{metadata.version('micpick')}"},
                verify=trusted,
                trust_env=False,
                timeout=None,
                limits=httpx.Limits(max_connections=None, keepalive_expiry=_KEPT_S),
            )
        except httpx.InvalidURL:
            raise InputError("a webhook's `url` is no address that HTTP can use") from None
        self._gone: httpx.Response | None = None
        self._loop, self._closed = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name="webhook", daemon=True)
        self._thread.start()

    async def post(self, message: Message) -> None:
        """Raises a DeliveryError unless it has been taken."""
        now = str(int(time.time()))
        signed = f"{message.id}.{now}.".encode() + message.body
        signatures = (base64.b64encode(hmac.digest(key, signed, "sha256")) for key in self._keys)
        headers = {
            "content-type": "application/json",
            "webhook-id": message.id,
            "webhook-timestamp": now,
            "webhook-signature": " ".join(f"v1,{each.decode()}" for each in signatures),
        }
        response = self._gone or await self._ask("POST", headers, message.body, TIMEOUT_S)
        if response.status_code == httpx.codes.GONE:
            self._gone = response
        if not response.is_success:
            raise _refusal(response)

    async def probe(self) -> None:
        """Asks what no receiver takes for an event. Most refuse that, which shows that they run."""
        response = await self._ask("OPTIONS", {}, b"", _PROBE_S)
        if response.has_redirect_location or response.status_code in (410, 502, 503, 504):
            raise _refusal(response)

    async def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closed.set)
        await asyncio.to_thread(self._thread.join, 1)  # a look-up cannot be cut short

    def _serve(self) -> None:
        async def until_closed() -> None:
            await self._closed.wait()
            await self._client.aclose()

        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(until_closed())

    async def _ask(
        self, method: str, headers: dict[str, str], body: bytes, timeout_s: float
    ) -> httpx.Response:
        async def ask() -> httpx.Response:
            response, size = None, 0
            request = self._client.stream(method, self._url, headers=headers, content=body)
            try:
                async with asyncio.timeout(timeout_s), request as response:
                    async for chunk in response.aiter_raw():
                        if (size := size + len(chunk)) > _LONGEST_ANSWER:
                            break
            except (httpx.HTTPError, OSError, UnicodeError) as error:
                if response is None:  # else its status stands, whatever became of the rest
                    raise explained(error, "the receiver", timeout_s) from None
            return response

        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(ask(), self._loop))


def _refusal(response: httpx.Response) -> DeliveryError:
    status, wait_s = response.status_code, _wait_s(response.headers.get("retry-after", ""))
    return DeliveryError(
        f"the receiver answers with status {status}{_ADVICE.get(status, '')}", wait_s
    )


def _wait_s(retry_after: str) -> float:
    """It is a number of seconds, or a date."""
    with suppress(ValueError, OverflowError):
        if retry_after.isdecimal():
            return min(int(retry_after), _LONGEST_WAIT_S)
        return min(parsedate_to_datetime(retry_after).timestamp() - time.time(), _LONGEST_WAIT_S)
    return 0
