"""Start the service, and stop it in good order."""

import asyncio
import gc
import logging
import secrets
import signal
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import uvicorn
from pydantic import SecretStr

from micpick_server.api.network import allow_sockets, is_loopback, listen, own_address, url_of
from micpick_server.config.service import Limits, Settings
from micpick_server.errors import InputError, StoreError
from micpick_server.jobs.memory import give_back_freed_memory
from micpick_server.service.hub import Hub

if TYPE_CHECKING:
    from starlette.types import ASGIApp

    from micpick_server.api.tls import OwnCertificate

log = logging.getLogger(__name__)

_RENEW_EVERY_S = 3600  # a look costs little, and one that fails has many more before the expiry


@dataclass(frozen=True)
class Running:
    """`token_file` holds the administrator's token, if one had to be generated."""

    url: str
    token: str | None
    token_file: Path | None


class Server(uvicorn.Server):
    """Serves an application until `stopping` is set."""

    def __init__(
        self, app: "ASGIApp", listener: socket.socket, tls: ssl.SSLContext | None, limits: Limits
    ) -> None:
        from micpick_server.api.inbox import InboxProtocol  # slow to import
        from micpick_server.api.sockets import Entrance

        config = uvicorn.Config(
            app,
            lifespan="off",
            log_config=None,
            access_log=False,  # URLs may hold tokens
            server_header=False,
            ws=InboxProtocol,
            ws_max_size=limits.frame_bytes,
            ws_per_message_deflate=False,
            ws_ping_timeout=None,  # the pong of a sender that is being slowed down comes late
            # `Entrance` closes idle sockets first. uvicorn's own 5 s are also how long httpx
            # keeps one, so a request could be sent just as its socket was closed.
            timeout_keep_alive=2 * ceil(limits.request_s) + 5,
            timeout_graceful_shutdown=3,
        )
        config.load()
        super().__init__(config)
        self.stopping, self._listener = asyncio.Event(), listener
        self._entrance = Entrance(config, self.server_state, tls, limits)
        self._tick_s = min(limits.request_s, 1)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets=[])

    async def main_loop(self) -> None:
        """uvicorn's wakes ten times a second, which costs half as much as a silent room."""
        admitting = asyncio.create_task(self._entrance.admit_from(self._listener))
        while not self.stopping.is_set():
            await self.on_tick(0)  # renews the Date header
            self._entrance.count(self._tick_s)
            with suppress(TimeoutError):
                async with asyncio.timeout(self._tick_s):
                    await self.stopping.wait()
        # Timers run after sockets: asyncio fails if an accept is cancelled just before it is done.
        asyncio.get_running_loop().call_later(0, admitting.cancel)
        await asyncio.wait([admitting])
        self._listener.close()

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn would close the subscribers before the last utterances could reach them."""
        yield


def stop_signal() -> asyncio.Event:
    """An event that SIGTERM and Ctrl-C set."""
    stopping, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopping.set))
    return stopping


@asynccontextmanager
async def serving(settings: Settings) -> AsyncIterator[Running]:
    """Answers once the models are loaded; on the way out, finishes open utterances."""
    try:
        settings.data_dir.mkdir(0o700, parents=True, exist_ok=True)
        settings, token_file = _with_token(settings)
        tls, own = _certificate(settings)
    except OSError as error:
        raise InputError(
            f"cannot use the data folder {settings.data_dir}: {error.strerror}"
        ) from error
    allow_sockets(settings.limits.connections + settings.limits.silent_sockets)
    with listen(settings.host, settings.port) as listener:
        url = url_of(own_address(settings.host), listener.getsockname()[1], tls is not None)
        hub = Hub(settings, settings.advertise_url or url)
        try:
            await hub.start(meanwhile=_import_the_rest)
            from micpick_server.api.access import Access
            from micpick_server.api.app import create_app

            app = create_app(hub, Access(settings, await hub.registry.secret()), own)
            server = Server(app, listener, tls, settings.limits)
            renewing = asyncio.create_task(_keep_renewed(own))
            task = asyncio.create_task(server.serve())
            give_back_freed_memory()
            gc.freeze()  # else each full collection walks all that was imported, for 50 ms
            try:
                yield Running(
                    url, settings.token.get_secret_value() if settings.token else None, token_file
                )
            finally:
                renewing.cancel()
                rooms = list(hub.rooms.values())
                await hub.finish()
                server.stopping.set()
                await task
            if lost := sum(room.journal.unsaved for room in rooms):
                raise StoreError(f"the store has failed, and {lost} announced events are not in it")
        finally:
            await hub.stop()
            gc.unfreeze()  # else soxr reports the resamplers of sound cards as leaked


def _import_the_rest() -> None:
    """This takes as long as a worker does to load its models."""
    import_module("micpick_server.api.app")


def _with_token(settings: Settings) -> tuple[Settings, Path | None]:
    """Beyond loopback there is always a token."""
    if is_loopback(settings.host) or settings.token or settings.tokens:
        return settings, None
    path = settings.data_dir / "token"
    path.touch(0o600)
    if not path.read_text().strip():
        path.write_text(secrets.token_urlsafe(24) + "\n")
    return settings.model_copy(update={"token": SecretStr(path.read_text().strip())}), path


def _certificate(settings: Settings) -> tuple[ssl.SSLContext | None, "OwnCertificate | None"]:
    tls = settings.tls
    if tls.self_signed:
        from micpick_server.api.tls import OwnCertificate

        urls = filter(None, (settings.public_url, settings.advertise_url))
        address = own_address(settings.host)
        unused = settings.public_url and address != settings.host  # as a container's is
        own = OwnCertificate(
            settings.data_dir,
            [*([] if unused else [address]), *settings.allowed_hosts],
            [urlsplit(url).hostname or "" for url in urls],
            found=[address],
        )
        if own.authority_for("localhost") is None:
            log.warning(
                "phones cannot install this certificate; for one that they can, delete "
                "tls-cert.pem in %s, restart, and give clients the new file",
                settings.data_dir,
            )
        return own.context, own
    if tls.cert is None:
        if not is_loopback(settings.host):
            log.warning("listening beyond loopback without TLS; browsers cannot be microphones")
        return None, None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(tls.cert, tls.key, password="")
    except OSError as error:
        raise InputError(
            f"cannot use {tls.cert} and {tls.key} "
            f"as a PEM certificate and its unencrypted key: {error.strerror}"
        ) from error
    return context, None


async def _keep_renewed(own: "OwnCertificate | None") -> None:
    while own is not None:
        await asyncio.sleep(_RENEW_EVERY_S)
        try:
            own.renew()
        except (OSError, InputError) as error:
            log.error("cannot renew the certificate: %s", error)
