"""A connection to SQLite or PostgreSQL, used from one thread."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from micpick_server.errors import StoreError
from micpick_server.store.backend import Backend
from micpick_server.store.schema import migrate
from micpick_server.store.sqlite import Sqlite

Value = TypeVar("Value")
Sql = Callable[..., list[tuple[Any, ...]]]
"""Runs a statement with `?` for each further argument, and gives its rows."""

PATIENCE_S, LONG_PATIENCE_S = 4.0, 300.0
_MIGRATION_S = 3600.0
_SLOW_S = 1.0
_RETRY_S = 0.5
_BETWEEN_CHORES_S = 0.05


class _NoAnswerError(StoreError):
    pass


class Database:
    """Each call of `transaction` commits whole or not at all, away from the event loop.

    Once PostgreSQL has failed to answer, calls fail at once until it is found to answer again.
    """

    def __init__(self, location: Path | str) -> None:
        """`location` is an SQLite file or a PostgreSQL URL."""
        self.backend, self._thread = backend_for(location), ThreadPoolExecutor(1, "store")
        self._erasing: asyncio.Task[None] | None = None
        self._to_erase = asyncio.Event()
        self._outage: tuple[str, asyncio.Task[None]] | None = None
        self._troubled_at = -math.inf

    @property
    def steady_s(self) -> float:
        """For how long it has answered promptly."""
        return 0 if self._outage else time.monotonic() - self._troubled_at

    async def open(self) -> None:
        await self._run(lambda sql: migrate(self.backend), True, _MIGRATION_S)

    async def close(self) -> None:
        if self._outage:
            self._outage[1].cancel()
        if self._erasing:
            await asyncio.wait([self._erasing], timeout=PATIENCE_S)
            self._erasing.cancel()
        self.backend.sever()
        await asyncio.wrap_future(self._thread.submit(self.backend.close))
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

    async def reading(self, work: Callable[[Sql], Value]) -> Value:
        """A transaction that changes nothing."""
        return await self.transaction(work)

    async def rows(self, statement: str, *values: object) -> list[tuple[Any, ...]]:
        return await self.reading(lambda sql: sql(statement, *values))

    async def scrub(self, table: str | None = None) -> None:
        """Overwrite what has been deleted. Some databases need to be told the `table`."""
        if statement := self.backend.scrubbing(table):
            await self.transaction(lambda sql: sql(statement), LONG_PATIENCE_S, atomic=False)

    async def erase_words(self) -> None:
        """Scrub them from the search index too. A large one takes longer than this waits."""
        self._to_erase.set()
        if self._erasing is None or self._erasing.done():
            self._erasing = asyncio.create_task(self._erase_words())
        await asyncio.wait([self._erasing], timeout=_SLOW_S)

    async def _erase_words(self) -> None:
        with suppress(StoreError):  # the next deletion takes them with it
            while self._to_erase.is_set():
                self._to_erase.clear()
                more = True
                while more:
                    more = await self.transaction(lambda _: self.backend.scrub_index())
                    await asyncio.sleep(_BETWEEN_CHORES_S * more)
                await self.scrub()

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
            async with asyncio.timeout(patience_s if self.backend.may_freeze else None):
                return await asyncio.wrap_future(job)
        except TimeoutError:
            if job.running():
                self.backend.sever()
            raise _NoAnswerError(
                f"cannot use {self.backend.name}: it has not answered in {patience_s:.0f} s"
            ) from None
        finally:
            if time.monotonic() - started > _SLOW_S:
                self._troubled_at = time.monotonic()

    def _transact(self, work: Callable[[Sql], Value], atomic: bool, patience_s: float) -> Value:
        backend, sql = self.backend, self.backend.execute
        try:
            backend.connect(patience_s)
            if not atomic:
                return work(sql)
            sql("BEGIN")
            value = work(sql)
            sql("COMMIT")
        except BaseException as error:
            with suppress(Exception):
                sql("ROLLBACK")
            if not isinstance(error, backend.errors):
                raise
            kind = _NoAnswerError if backend.recover() else StoreError
            raise kind(f"cannot use {backend.name}: {' '.join(str(error).split())}") from error
        return value


def backend_for(location: Path | str) -> Backend:
    if isinstance(location, Path):
        return Sqlite(location)
    from micpick_server.store.postgres import Postgres  # it needs an extra

    return Postgres(location)
