"""A connection to PostgreSQL that cannot keep anyone waiting for long."""

import socket
from contextlib import suppress
from typing import Any

from micpick_server.errors import InputError

try:
    import psycopg
    from psycopg.conninfo import conninfo_to_dict
except ImportError:
    raise InputError("database_url needs the extra: pip install 'micpick[cluster]'") from None

ERRORS = (psycopg.Error, OSError)
# For a host that has vanished. One whose processes are frozen still answers at this level.
_TIMEOUTS = {
    "connect_timeout": 3,
    "tcp_user_timeout": 5000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 2,
}
# A gateway that freezes within a transaction would keep its rooms locked against their next owner.
_LONGEST_PAUSE_MS = 3000


def connect(url: str) -> Any:
    """What the URL sets overrules our timeouts."""
    options: dict[str, Any] = _TIMEOUTS | conninfo_to_dict(url)
    return psycopg.connect(autocommit=True, **options)


def limits(seconds: float) -> str:
    """The statement that sets the server's own timeouts."""
    return (
        f"SELECT set_config('statement_timeout', '{seconds * 1000:.0f}', false), "
        f"set_config('idle_in_transaction_session_timeout', '{_LONGEST_PAUSE_MS}', false)"
    )


def sever(connection: Any) -> None:
    """From another thread: make whatever waits for it fail."""
    with suppress(*ERRORS):
        same = socket.socket(fileno=connection.fileno())
        try:
            same.shutdown(socket.SHUT_RDWR)
        finally:
            same.detach()
