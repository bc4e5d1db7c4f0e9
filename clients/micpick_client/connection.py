"""Reaching the service, and what its refusals mean."""

import json
import random
import ssl
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import quote, urlencode, urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

# Close codes after which another try cannot help, and the HTTP status that each stands for.
_FINAL_CODES = {1008: 400, 1009: 413, 4409: 409}


class ServiceError(ConnectionError):
    """The service refused, with an HTTP `status`; or could not be reached, with status None."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status

    @property
    def lasting(self) -> bool:
        """Trying again would not help."""
        return self.status is not None and self.status < 500 and self.status != 429


def refusal(status: int, body: bytes) -> ServiceError:
    try:
        return ServiceError(str(json.loads(body)["detail"]), status)
    except (ValueError, KeyError, TypeError):
        return ServiceError(f"the service answered with status {status}", status)


def closure(error: ConnectionClosed) -> ServiceError:
    if error.rcvd is None:
        return ServiceError("the connection was lost")
    return ServiceError(
        error.rcvd.reason or "the connection was closed", _FINAL_CODES.get(error.rcvd.code)
    )


def pauses_s() -> Iterator[float]:
    """Between attempts: growing, and uneven so that many clients do not return at once."""
    pause_s = 0.2
    while True:
        yield pause_s * random.uniform(0.7, 1.3)
        pause_s = min(2 * pause_s, 3)


def room_path(room: str, rest: str) -> str:
    return f"/v1/rooms/{quote(room, safe='')}/{rest}"


@dataclass(frozen=True)
class Endpoint:
    url: str
    headers: dict[str, str]
    tls: ssl.SSLContext | None

    @classmethod
    def of(cls, url: str, token: str | None, ca_file: str | None) -> "Endpoint":
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https", "ws", "wss") or not parts.netloc:
            raise ValueError(f"{url!r} is not a service's URL, such as http://127.0.0.1:8000")
        scheme = parts.scheme.replace("ws", "http")
        return cls(
            f"{scheme}://{parts.netloc}{parts.path.rstrip('/')}",
            {"Authorization": f"Bearer {token if token.isascii() else quote(token)}"}
            if token
            else {},
            ssl.create_default_context(cafile=ca_file) if scheme == "https" else None,
        )

    async def socket(
        self, path: str, ping_s: float | None = None, /, **query: str | int | None
    ) -> ClientConnection:
        """With `ping_s`, a service that has gone silent is noticed in twice that time."""
        given = urlencode({key: value for key, value in query.items() if value is not None})
        try:
            return await connect(
                f"ws{self.url.removeprefix('http')}{path}?{given}",
                additional_headers=self.headers,
                ssl=self.tls,
                compression=None,
                ping_interval=ping_s or 20,
                ping_timeout=ping_s
                or 60,  # a ping may queue behind audio that is being slowed down
                close_timeout=2,
                proxy=None,
            )
        except InvalidStatus as error:
            raise refusal(error.response.status_code, bytes(error.response.body)) from None
        except (OSError, WebSocketException) as error:
            raise ServiceError(f"cannot reach {self.url}: {error}") from error
