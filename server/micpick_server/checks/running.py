"""The port, and the service that may already be listening on it."""

import errno
import ssl
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import httpx

from micpick_client.connection import Endpoint
from micpick_server.api.network import listen, url_of
from micpick_server.api.tls import TRUSTED_FILE
from micpick_server.checks.findings import Finding
from micpick_server.checks.store import in_use
from micpick_server.config.service import Settings
from micpick_server.errors import InputError, MicpickError

ANSWER_S = 10  # longer than a service waits for its store, so that its own error is heard
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@dataclass(frozen=True)
class Service:
    """One that runs with these settings."""

    url: str
    trust: ssl.SSLContext
    token: str | None = field(default=None, repr=False)

    def ask(self, path: str, **query: int) -> httpx.Response:
        headers = Endpoint.of("http://host", self.token, None).headers
        options: dict[str, Any] = {"verify": self.trust, "trust_env": False, "timeout": ANSWER_S}
        try:
            return httpx.get(self.url + path, params=query, headers=headers, **options)
        except httpx.HTTPError as error:
            raise MicpickError(f"the service does not answer ({type(error).__name__})") from None

    def get(self, path: str, **query: int) -> Any:
        response = self.ask(path, **query)
        if response.status_code in (401, 403):
            raise MicpickError(
                "the service does not let this command read; set MICPICK_TOKEN to a token that may"
            )
        if not response.is_success:
            raise MicpickError(f"the service answers with status {response.status_code}")
        return response.json()


class Port:
    """Attributes:
    service: Known once `check` has run.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self.subject = settings, f"port {settings.port}"
        self.service: Service | None = None

    def check(self) -> Iterator[Finding]:
        settings = self._settings
        locked = settings.database_url is None and in_use(settings.data_dir)
        if self._is_free():
            yield Finding("ok", self.subject, f"it is free on {settings.host}")
            if locked:
                raise InputError(
                    f"a micpick on another port is using {settings.data_dir}; to check that one "
                    "give its --port, and for a second one, another --data-dir"
                )
            return
        if (found := self._micpick()) is None:
            raise InputError(
                "it is in use, by a program that does not answer as micpick with these settings "
                "would; stop that, or choose another --port"
            )
        if settings.database_url is None and not locked:
            raise InputError(
                "it is in use by a micpick with another data folder; to check that one give its "
                "--data-dir, and for a second one, another --port"
            )
        self.service = Service(found.url, found.trust, _token(settings))
        if found.ask("/readyz").is_success:
            yield Finding("ok", self.subject, f"micpick is running at {found.url}")
        else:
            text = f"micpick is running at {found.url}, but no worker is ready; see its log"
            yield Finding("fault", self.subject, text)

    def _is_free(self) -> bool:
        try:
            listen(self._settings.host, self._settings.port).close()
        except InputError as error:
            if getattr(error.__cause__, "errno", None) != errno.EADDRINUSE:
                raise
            return False
        return True

    def _micpick(self) -> Service | None:
        """It is sent no token until it has shown what it is."""
        settings = self._settings
        own = settings.data_dir / TRUSTED_FILE if settings.tls.self_signed else settings.tls.cert
        url = url_of(_LOOPBACK.get(settings.host, settings.host), settings.port, own is not None)
        with suppress(MicpickError, OSError, ValueError, LookupError, TypeError):
            # Its very certificate is trusted, which is for its public name and not for loopback.
            trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            trust.check_hostname = False
            trust.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
            if own is not None:
                trust.load_verify_locations(own)
            service = Service(url, trust)
            if service.ask("/openapi.json").json()["info"]["title"] == "micpick":
                return service
        return None


def _token(settings: Settings) -> str | None:
    """The one that may read the most."""
    readers = [each for each in settings.tokens if each.scopes & {"read", "admin"}]
    readers.sort(key=lambda each: each.rooms is not None)
    if secret := settings.token or next((each.token for each in readers), None):
        return secret.get_secret_value()
    with suppress(OSError):
        return (settings.data_dir / "token").read_text().strip()
    return None
