"""A service's use of PostgreSQL: a connection for the writer, and a pool for all other work."""

import asyncio
import logging
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress
from functools import partial
from typing import Any, Self

from micpick_server.errors import InputError
from micpick_server.store.backend import Backend
from micpick_server.store.lanes import LONG_PATIENCE_S, PATIENCE_S, READERS, Lane
from micpick_server.store.postgres import NEEDS_EXTRA, Postgres, options_for

try:
    import psycopg
    from psycopg_pool import ConnectionPool, PoolTimeout
except ImportError:
    raise InputError(NEEDS_EXTRA) from None

# It warns of each try to connect. We give the cause to whoever was waiting.
logging.getLogger("psycopg.pool").setLevel(logging.ERROR)

# Gives up before the lane does, so that the error can tell why the server refused.
_CONNECTED_WITHIN_S, _ASKED_EVERY_S = PATIENCE_S - 1, 0.25
_IDLE_S = 60  # before a connection goes back to the server. Less makes more reads reconnect
_LOOKED_EVERY_S = 0.1  # the longest that a write waits for a table that is being written afresh
_FILE = "SELECT pg_relation_filenode(?::regclass)"
_AWAITED = (
    "SELECT 1 FROM pg_locks WHERE NOT granted AND relation = ?::regclass "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)
# A vacuum copies the deleted rows that an open transaction might still read, and records the
# oldest of those transactions as `relfrozenxid`.
_TOO_EARLY = (
    "SELECT 1 FROM pg_class c, meta m "
    "WHERE c.oid = ?::regclass AND m.key = ? AND age(c.relfrozenxid) >= age(m.xmin)"
)


class _Pool:
    """It connects only when asked, and says why it could not."""

    def __init__(self, url: str, size: int) -> None:
        self.url, self._refusal = url, ""
        self.borrowers: set[Backend] = set()
        pool = self

        class Connection(psycopg.Connection[Any]):
            @classmethod
            def connect(cls, *args: Any, **options: Any) -> Self:
                pool._refusal = ""
                try:
                    return super().connect(**options_for(url))
                except psycopg.Error as error:
                    pool._refusal = str(error)
                    raise

        self.connections = ConnectionPool(
            connection_class=Connection, min_size=0, max_size=size, open=False,
            max_idle=_IDLE_S, reconnect_timeout=0, num_workers=1,
        )  # fmt: skip

    def take(self) -> Any:
        self.connections.open()
        deadline, refusal = time.monotonic() + _CONNECTED_WITHIN_S, ""
        while time.monotonic() < deadline:
            with suppress(PoolTimeout):
                return self.connections.getconn(_ASKED_EVERY_S)
            refusal = self._refusal or refusal
        raise OSError(refusal or f"it has not answered in {_CONNECTED_WITHIN_S:.0f} s")


class _Borrower(Postgres):
    def __init__(self, pool: _Pool) -> None:
        super().__init__(pool.url)
        self._pool, self._severed = pool, False

    def connect(self, patience_s: float) -> None:
        self._pool.borrowers.add(self)
        try:
            super().connect(patience_s)
        except psycopg.OperationalError:
            if self._severed or self._connection is None:
                raise
            # The server has restarted since this one was used, and the others are dead too.
            self._pool.connections.drain()
            self.close()
            self._pool.borrowers.add(self)
            super().connect(patience_s)

    def _open(self) -> Any:
        return self._pool.take()

    def sever(self) -> None:
        self._severed = True
        super().sever()

    def release(self) -> None:
        self.close()

    def close(self) -> None:
        self._pool.borrowers.discard(self)
        connection, self._connection = self._connection, None
        if connection is not None:
            self._pool.connections.putconn(connection)


class PostgresLanes:
    def __init__(self, url: str) -> None:
        self.backend, self._pool = Postgres(url), _Pool(url, READERS + 3)
        self.writer, borrower = (
            Lane("store", 1, lambda: self.backend),
            partial(_Borrower, self._pool),
        )
        self.readers = Lane("reader", READERS, borrower, self.writer)
        self.chores = Lane("chore", 1, borrower, self.writer)
        self._vacuum = Lane("vacuum", 1, borrower, self.writer)

    async def rest(self) -> None:
        """None is needed, since a chore locks only the rows that it changes."""

    async def drop_deleted_terms(self) -> None:
        """That is left to the server's own vacuum."""

    async def overwrite(self, table: str, note: str) -> bool:
        """A table must be written afresh for that, which only the voiceprints are worth."""
        if table != "voiceprints":
            return True
        return await self._vacuum.run(partial(self._rewrite, table, note), None, LONG_PATIENCE_S)

    async def close(self) -> None:
        for borrower in list(self._pool.borrowers):
            borrower.sever()
        await asyncio.to_thread(self._pool.connections.close, 0)
        for lane in (self._vacuum, self.chores, self.readers, self.writer):
            await lane.close()
        self.backend.close()

    def _rewrite(self, table: str, note: str, watcher: Backend) -> bool:
        """That locks all others out. So it never queues for the lock, and gives way to any."""
        before = watcher.execute(_FILE, table)
        with closing(_Borrower(self._pool)) as worker, ThreadPoolExecutor(1) as thread:
            worker.connect(LONG_PATIENCE_S)
            # Or it would go on, unwatched, if this gateway died. Not every server can tell.
            with suppress(psycopg.ProgrammingError, psycopg.DataError):
                worker.execute(f"SET client_connection_check_interval = '{_LOOKED_EVERY_S}s'")
            vacuum = thread.submit(worker.execute, f"VACUUM (FULL, SKIP_LOCKED) {table}")
            while not wait([vacuum], _LOOKED_EVERY_S).done:
                if watcher.execute(_AWAITED, table):
                    worker.cancel()
            with suppress(psycopg.errors.QueryCanceled):
                vacuum.result()
        rewritten = watcher.execute(_FILE, table) != before
        return rewritten and not watcher.execute(_TOO_EARLY, table, note)
