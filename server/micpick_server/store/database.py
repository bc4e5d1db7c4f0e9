"""A connection to SQLite or PostgreSQL, used from one thread, and the schema of both."""

import asyncio
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from micpick_server.errors import InputError, StoreError

Value = TypeVar("Value")
Sql = Callable[..., list[tuple[Any, ...]]]
"""Runs a statement with `?` for each further argument, and gives its rows."""

# Step n takes a store from version n to n + 1. A released step never changes.
MIGRATIONS: Sequence[Sequence[str]] = (
    (
        """CREATE TABLE rooms (
            name TEXT PRIMARY KEY,
            seq BIGINT NOT NULL DEFAULT 0,
            timeline_s DOUBLE PRECISION NOT NULL DEFAULT 0,
            controls TEXT NOT NULL DEFAULT '{}',
            owner TEXT, address TEXT,
            lease_until DOUBLE PRECISION NOT NULL DEFAULT 0)""",
        """CREATE TABLE events (
            room TEXT NOT NULL, seq BIGINT NOT NULL, type TEXT NOT NULL, meeting TEXT,
            time DOUBLE PRECISION NOT NULL, body TEXT NOT NULL,
            PRIMARY KEY (room, seq))""",
        "CREATE INDEX events_by_type ON events (room, type, seq)",
        "CREATE INDEX events_by_meeting ON events (room, meeting, seq)",
        "CREATE INDEX events_by_time ON events (time)",
        """CREATE TABLE clips (
            room TEXT NOT NULL, utterance TEXT NOT NULL, meeting TEXT,
            time DOUBLE PRECISION NOT NULL, audio BYTEA NOT NULL,
            PRIMARY KEY (room, utterance))""",
        """CREATE TABLE meetings (
            room TEXT NOT NULL, id TEXT NOT NULL, started DOUBLE PRECISION NOT NULL,
            ended DOUBLE PRECISION, body TEXT NOT NULL,
            PRIMARY KEY (room, id))""",
    ),
    (
        "ALTER TABLE rooms ADD COLUMN speakers BIGINT NOT NULL DEFAULT 0",
        """CREATE TABLE voices (
            room TEXT NOT NULL, number BIGINT NOT NULL, meeting TEXT,
            time DOUBLE PRECISION NOT NULL, speaker BIGINT NOT NULL,
            name TEXT, named_by_person INTEGER NOT NULL, held INTEGER NOT NULL,
            PRIMARY KEY (room, number))""",
        """CREATE TABLE attributions (
            room TEXT NOT NULL, utterance TEXT NOT NULL, seq BIGINT NOT NULL, meeting TEXT,
            time DOUBLE PRECISION NOT NULL, talk_s DOUBLE PRECISION NOT NULL,
            voice BIGINT, fixed INTEGER NOT NULL,
            PRIMARY KEY (room, utterance))""",
        "CREATE INDEX attributions_by_seq ON attributions (room, seq)",
        "CREATE INDEX attributions_by_voice ON attributions (room, voice)",
        """CREATE TABLE voiceprints (
            room TEXT NOT NULL, utterance TEXT NOT NULL, meeting TEXT,
            time DOUBLE PRECISION NOT NULL, clue BYTEA NOT NULL,
            PRIMARY KEY (room, utterance))""",
    ),
)


class Database:
    """Each call of `transaction` commits whole or not at all, away from the event loop."""

    def __init__(self, location: Path | str) -> None:
        """`location` is an SQLite file or a PostgreSQL URL."""
        self._location, self._local = location, isinstance(location, Path)
        self._name = str(location) if self._local else "the PostgreSQL database"
        self._thread = ThreadPoolExecutor(1, "store")
        self._connection: Any = None
        self._errors: tuple[type[Exception], ...] = (sqlite3.Error, OSError)

    async def open(self) -> None:
        await self.transaction(self._migrate)

    async def close(self) -> None:
        await asyncio.wrap_future(self._thread.submit(self._disconnect))
        self._thread.shutdown()

    async def transaction(self, work: Callable[[Sql], Value]) -> Value:
        return await asyncio.wrap_future(self._thread.submit(self._transact, work))

    async def query(self, statement: str, *values: object) -> list[tuple[Any, ...]]:
        return await self.transaction(lambda sql: sql(statement, *values))

    async def scrub(self, table: str | None = None) -> None:
        """After a deletion, SQLite's log still holds what was deleted, and PostgreSQL's table does.

        The latter must be written afresh, so that is done only for a `table` that is named.
        """
        if self._local or table:
            statement = "PRAGMA wal_checkpoint(TRUNCATE)" if self._local else f"VACUUM FULL {table}"
            await asyncio.wrap_future(
                self._thread.submit(self._transact, lambda sql: sql(statement), atomic=False)
            )

    def _transact(self, work: Callable[[Sql], Value], atomic: bool = True) -> Value:
        try:
            self._connection = self._connection or self._connect()
            if not atomic:
                return work(self._sql)
            self._sql("BEGIN")
            value = work(self._sql)
            self._sql("COMMIT")
        except BaseException as error:
            with suppress(Exception):
                self._sql("ROLLBACK")
            if not isinstance(error, self._errors):
                raise
            if not self._local:
                self._disconnect()
            raise StoreError(f"cannot use {self._name}: {' '.join(str(error).split())}") from error
        return value

    def _sql(self, statement: str, *values: object) -> list[tuple[Any, ...]]:
        cursor = self._connection.execute(
            statement if self._local else statement.replace("?", "%s"), values
        )
        return list(cursor.fetchall()) if cursor.description else []

    def _connect(self) -> Any:
        if isinstance(self._location, Path):
            self._location.touch(0o600)
            connection = sqlite3.connect(self._location, isolation_level=None)
            for pragma in ("journal_mode=WAL", "synchronous=FULL", "secure_delete=ON"):
                connection.execute(f"PRAGMA {pragma}")
            return connection
        try:
            import psycopg
        except ImportError:
            raise InputError(
                "database_url needs the extra: pip install 'micpick[cluster]'"
            ) from None
        self._errors = (psycopg.Error, OSError)
        return psycopg.connect(self._location, autocommit=True, connect_timeout=5)

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = None

    def _migrate(self, sql: Sql) -> None:
        if not self._local:
            sql("SELECT pg_advisory_xact_lock(7242425)")  # gateways may start at once
        sql("CREATE TABLE IF NOT EXISTS meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
        sql("INSERT INTO meta VALUES ('schema_version', '0') ON CONFLICT DO NOTHING")
        version = int(sql("SELECT value FROM meta WHERE key = 'schema_version'")[0][0])
        if version > len(MIGRATIONS):
            raise InputError(
                f"{self._name} has schema version {version}, and this micpick knows only up to "
                f"{len(MIGRATIONS)}; upgrade micpick"
            )
        for step in MIGRATIONS[version:]:
            for statement in step:
                sql(statement)
            sql("UPDATE meta SET value = ? WHERE key = 'schema_version'", str(len(MIGRATIONS)))
