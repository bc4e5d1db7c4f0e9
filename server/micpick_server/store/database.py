"""A connection to SQLite or PostgreSQL, used from one thread."""

import asyncio
import math
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from micpick_server.errors import InputError, StoreError
from micpick_server.store.schema import MIGRATIONS

Value = TypeVar("Value")
Sql = Callable[..., list[tuple[Any, ...]]]
"""Runs a statement with `?` for each further argument, and gives its rows."""

PATIENCE_S, LONG_PATIENCE_S = 4.0, 300.0
_SLOW_S = 1.0
_RETRY_S = 0.5


class _NoAnswerError(StoreError):
    pass


class Database:
    """Each call of `transaction` commits whole or not at all, away from the event loop.

    Once PostgreSQL has failed to answer, calls fail at once until it is found to answer again.
    """

    def __init__(self, location: Path | str) -> None:
        """`location` is an SQLite file or a PostgreSQL URL."""
        self._location, self._local = location, isinstance(location, Path)
        self._name = str(location) if self._local else "the PostgreSQL database"
        self._thread = ThreadPoolExecutor(1, "store")
        self._connection: Any = None
        self._errors: tuple[type[Exception], ...] = (sqlite3.Error, OSError)
        self._limit_s: float | None = None
        self._outage: tuple[str, asyncio.Task[None]] | None = None
        self._troubled_at = -math.inf

    @property
    def steady_s(self) -> float:
        """For how long it has answered promptly."""
        return 0 if self._outage else time.monotonic() - self._troubled_at

    async def open(self) -> None:
        await self._run(self._migrate, True, LONG_PATIENCE_S)

    async def close(self) -> None:
        if self._outage:
            self._outage[1].cancel()
        self._sever()
        await asyncio.wrap_future(self._thread.submit(self._disconnect))
        self._thread.shutdown()

    async def transaction(
        self, work: Callable[[Sql], Value], patience_s: float = PATIENCE_S, atomic: bool = True
    ) -> Value:
        if self._outage:
            raise StoreError(self._outage[0])
        try:
            return await self._run(work, atomic, patience_s)
        except _NoAnswerError as error:
            self._outage = self._outage or (str(error), asyncio.create_task(self._await_return()))
            raise

    async def query(self, statement: str, *values: object) -> list[tuple[Any, ...]]:
        return await self.transaction(lambda sql: sql(statement, *values))

    async def scrub(self, table: str | None = None) -> None:
        """After a deletion, SQLite's log still holds what was deleted, and PostgreSQL's table does.

        The latter must be written afresh, so that is done only for a `table` that is named.
        """
        if self._local or table:
            statement = "PRAGMA wal_checkpoint(TRUNCATE)" if self._local else f"VACUUM FULL {table}"
            await self.transaction(lambda sql: sql(statement), LONG_PATIENCE_S, atomic=False)

    async def _await_return(self) -> None:
        while True:
            with suppress(StoreError):
                await self._run(lambda sql: sql("SELECT 1"), False, PATIENCE_S)
                self._outage, self._troubled_at = None, time.monotonic()
                return
            await asyncio.sleep(_RETRY_S)

    async def _run(self, work: Callable[[Sql], Value], atomic: bool, patience_s: float) -> Value:
        started = time.monotonic()
        job = self._thread.submit(self._transact, work, atomic, patience_s)
        try:
            # A frozen server enforces no timeout of its own.
            async with asyncio.timeout(None if self._local else patience_s):
                return await asyncio.wrap_future(job)
        except TimeoutError:
            if job.running():
                self._sever()
            raise _NoAnswerError(
                f"cannot use {self._name}: it has not answered in {patience_s:.0f} s"
            ) from None
        finally:
            if time.monotonic() - started > _SLOW_S:
                self._troubled_at = time.monotonic()

    def _sever(self) -> None:
        if not self._local and (connection := self._connection) is not None:
            from micpick_server.store import postgres

            postgres.sever(connection)

    def _transact(self, work: Callable[[Sql], Value], atomic: bool, patience_s: float) -> Value:
        try:
            self._connection = self._connection or self._connect()
            self._limit(patience_s)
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
            lost = not self._local and (self._connection is None or self._connection.broken)
            if not self._local:
                self._disconnect()
            cause = " ".join(str(error).split())
            raise (_NoAnswerError if lost else StoreError)(
                f"cannot use {self._name}: {cause}"
            ) from error
        return value

    def _limit(self, patience_s: float) -> None:
        if not self._local and self._limit_s != patience_s:
            from micpick_server.store import postgres

            self._sql(postgres.limits(patience_s - _RETRY_S))
            self._limit_s = patience_s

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
        from micpick_server.store import postgres  # it needs an extra

        self._errors, self._limit_s = postgres.ERRORS, None
        return postgres.connect(self._location)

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
