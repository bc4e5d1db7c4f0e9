"""A connection to PostgreSQL that cannot keep anyone waiting for long."""

import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from micpick_server.errors import InputError
from micpick_server.store.backend import Matching, Rows
from micpick_server.store.terms import Phrase

NEEDS_EXTRA = "database_url needs the extra: pip install 'micpick[cluster]'"
try:
    import psycopg
    from psycopg.conninfo import conninfo_to_dict
except ImportError:
    raise InputError(NEEDS_EXTRA) from None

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
_SOONER_S = 0.5  # the server gives a statement up before we give the server up
_SCHEMA_LOCK = 7242425  # any number that no other program in the database locks


def options_for(url: str) -> dict[str, Any]:
    """What the URL sets overrules our timeouts."""
    return {**_TIMEOUTS, **conninfo_to_dict(url), "autocommit": True}


class Postgres:
    name = "the PostgreSQL database"
    errors: tuple[type[Exception], ...] = (psycopg.Error, OSError)
    may_freeze, index_in_order = True, False
    begin_writing, begin_reading = "BEGIN", "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
    index_schema: tuple[str, ...] = (
        "CREATE TABLE terms (said_us BIGINT NOT NULL, room TEXT NOT NULL, seq BIGINT NOT NULL, "
        "meeting TEXT, time DOUBLE PRECISION NOT NULL, terms TEXT NOT NULL, "
        "vector TSVECTOR GENERATED ALWAYS AS "
        "(array_to_tsvector(string_to_array(trim(terms), ' '))) STORED)",
        "CREATE INDEX terms_by_said ON terms (said_us)",
        "CREATE INDEX search ON terms USING GIN (vector)",
        # The planner's samples would outlast their rows. The first drops those already taken.
        "ALTER TABLE voiceprints ALTER clue TYPE BYTEA, ALTER clue SET STATISTICS 0",
    )

    def __init__(self, url: str) -> None:
        self._url = url
        self._connection: Any = None
        self._patience_s: float | None = None

    def connect(self, patience_s: float) -> None:
        if self._connection is None:
            self._connection, self._patience_s = self._open(), None
        if self._patience_s != patience_s:
            self.execute(
                "SELECT set_config('statement_timeout', ?, false), "
                "set_config('idle_in_transaction_session_timeout', ?, false), "
                "set_config('jit', 'off', false)",
                f"{(patience_s - _SOONER_S) * 1000:.0f}", str(_LONGEST_PAUSE_MS),
            )  # fmt: skip
            self._patience_s = patience_s

    def _open(self) -> Any:
        return psycopg.connect(**options_for(self._url))

    def execute(self, statement: str, *values: object) -> Rows:
        # A prepared search would get one plan for rare and common words alike.
        prepare = False if "terms t" in statement else None
        cursor = self._connection.execute(statement.replace("?", "%s"), values, prepare=prepare)
        return list(cursor.fetchall()) if cursor.description else []

    def execute_many(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        self._connection.cursor().executemany(statement.replace("?", "%s"), rows)

    def recover(self) -> bool:
        lost = self._connection is None or bool(self._connection.broken)
        self.close()
        return lost

    def lock_schema(self) -> None:
        """Gateways may start at once."""
        self.execute(f"SELECT pg_advisory_xact_lock({_SCHEMA_LOCK})")

    def matching(self, phrases: Sequence[Phrase], any_of: Sequence[str]) -> Matching:
        query = [f"'{term}'" for phrase in phrases for term in phrase]
        query += ["(" + " | ".join(f"'{term}'" for term in any_of) + ")"] * bool(any_of)
        # `+ 0` keeps it from reading a million lines by their age, in search of a rare word.
        return Matching("terms t", "t.vector @@ ?::tsquery", " & ".join(query), "t.said_us + 0")

    def json_text(self, column: str, key: str) -> str:
        return f"({column}::json ->> '{key}')"

    def cancel(self) -> None:
        """The statement that another thread is waiting for."""
        self._connection.cancel_safe(timeout=_TIMEOUTS["connect_timeout"])

    def sever(self) -> None:
        if (connection := self._connection) is None:
            return
        with suppress(*self.errors):
            same = socket.socket(fileno=connection.fileno())
            try:
                same.shutdown(socket.SHUT_RDWR)
            finally:
                same.detach()

    def release(self) -> None:
        """It keeps its connection."""

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = None
