"""What the start of a service would find wrong in settings that could be read."""

import ssl
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from cryptography import x509

from micpick_server.api.network import is_loopback
from micpick_server.checks.findings import EXPLAINED, Finding
from micpick_server.config.policy import Policy
from micpick_server.config.room_settings import RoomSettings
from micpick_server.config.service import Settings
from micpick_server.engine.layout import Layout
from micpick_server.errors import InputError
from micpick_server.sources.files import AudioFile

_SOON = timedelta(days=14)  # Let's Encrypt's are renewed 30 days ahead


def check_rooms(settings: Settings, source: str) -> Iterator[Finding]:
    rooms: list[tuple[str | None, RoomSettings]] = [*settings.rooms.items()]
    faults: dict[str, None] = {}
    for name, room in rooms or [(None, settings.defaults)]:
        try:
            Policy(room).check_runs(name)
            Layout(room)
            for path in room.voices.values():
                AudioFile(path)
        except EXPLAINED as error:
            faults[str(error)] = None
    yield from (Finding("fault", "settings", text) for text in faults)
    if not faults:
        yield Finding("ok", "settings", f"{source} can be used")


def check_tls(settings: Settings) -> Iterator[Finding]:
    """A service renews a certificate of its own by itself."""
    tls = settings.tls
    if tls.cert is None:
        if not (tls.self_signed or settings.public_url or is_loopback(settings.host)):
            text = "without TLS, phones cannot be microphones; add --tls-self-signed"
            yield Finding("note", "certificate", text)
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(tls.cert, tls.key, password="")
    except OSError as error:
        raise InputError(
            f"cannot use {tls.cert} and {tls.key} "
            f"as a PEM certificate and its unencrypted key: {error.strerror}"
        ) from error
    own, now = x509.load_pem_x509_certificates(tls.cert.read_bytes())[0], datetime.now(UTC)
    start, end = own.not_valid_before_utc, own.not_valid_after_utc
    if now < start:
        raise InputError(f"{tls.cert} is not valid before {start:%Y-%m-%d}; check the clock")
    if now > end:
        raise InputError(f"{tls.cert} expired on {end:%Y-%m-%d}; renew it")
    valid = f"{tls.cert} is valid until {end:%Y-%m-%d}"
    if end - now < _SOON:
        yield Finding("note", "certificate", f"{valid}; renew it soon")
    else:
        yield Finding("ok", "certificate", valid)
