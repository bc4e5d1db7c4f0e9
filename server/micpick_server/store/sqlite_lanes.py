"""A service's use of SQLite: one writer, beside which others read and copy its log to the file."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from micpick_server.errors import StoreError
from micpick_server.store.backend import Backend
from micpick_server.store.lanes import READERS, Lane
from micpick_server.store.sqlite import BUSY_S, Sqlite
from micpick_server.store.sqlite_file import SqliteFile

log = logging.getLogger(__name__)

_MERGED_PAGES = 100  # at a time: more keeps the rooms' writes waiting for longer
_READERS_WAIT_MS = 50  # for which the writer waits, so that our own reads end and the log can go
# A reader keeps the log from being copied. Beyond so many pages a chore slows down, since it would
# otherwise fill the disk, and leave the writer with seconds of copying.
_LONG_LOG, _LONG_LOG_REST_S = 10_000, 1.0


class _Writer(Sqlite):
    def __init__(self, path: Path, file: SqliteFile) -> None:
        super().__init__(path)
        self._file = file

    def connect(self, patience_s: float) -> None:
        self._connection = self._file.writer()


class _Borrower(Sqlite):
    def __init__(self, path: Path, file: SqliteFile) -> None:
        super().__init__(path)
        self._file = file

    def connect(self, patience_s: float) -> None:
        self._connection = self._file.lend()
        self.execute("PRAGMA query_only = ON")

    def sever(self) -> None:
        if connection := self._connection:
            with suppress(sqlite3.Error):
                connection.interrupt()

    def release(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            self._file.take_back(connection)


class SqliteLanes:
    def __init__(self, path: Path, claim_folder: Callable[[], None]) -> None:
        self._file = SqliteFile(path, READERS + 1, claim_folder)
        self.backend, borrower = _Writer(path, self._file), partial(_Borrower, path, self._file)
        self.writer = self.chores = Lane("store", 1, lambda: self.backend)
        self.readers, self._copier = Lane("reader", READERS, borrower), Lane("log", 1, borrower)

    async def rest(self) -> None:
        if await self._copy_log() > _LONG_LOG:
            await asyncio.sleep(_LONG_LOG_REST_S)

    async def drop_deleted_terms(self) -> None:
        """FTS5 only notes a deletion, until the parts of its index are merged."""
        # A negative number starts a merge of all parts, and would start it again after each line.
        pages = -_MERGED_PAGES
        while await self.writer.run(partial(_merge, pages), self.backend.begin_writing):
            pages = _MERGED_PAGES
            await self.rest()

    async def overwrite(self, table: str, note: str) -> bool:
        """Rows are overwritten as they are deleted, but only in the log, which has both."""
        await self._copy_log()
        return await self.writer.run(_empty_log)

    async def close(self) -> None:
        for lane in (self.readers, self._copier):
            await lane.close()
        try:
            await self.writer.run(lambda _: None)  # the last chance for a file that is gone
        except StoreError as error:
            log.error("%s", error)
        await self.writer.close()
        await asyncio.to_thread(self._file.close)

    async def _copy_log(self) -> int:
        """As far as readers allow. Returns how many pages are left."""
        rows = await self._copier.run(lambda own: own.execute("PRAGMA wal_checkpoint(PASSIVE)"))
        _, pages, copied = rows[0]
        return int(pages - copied)


def _merge(pages: int, store: Backend) -> bool:
    """Whether there was anything to do."""
    if pages < 0:  # or three new parts would be put first, found too few, and end the merge
        store.execute("INSERT INTO search (search, rank) VALUES ('usermerge', 2)")
    before = store.execute("SELECT total_changes()")[0][0]
    store.execute("INSERT INTO search (search, rank) VALUES ('merge', ?)", pages)
    return bool(store.execute("SELECT total_changes()")[0][0] - before > 1)


def _empty_log(store: Backend) -> bool:
    store.execute(f"PRAGMA busy_timeout = {_READERS_WAIT_MS}")
    try:
        busy, _, _ = store.execute("PRAGMA wal_checkpoint(TRUNCATE)")[0]
    finally:
        store.execute(f"PRAGMA busy_timeout = {BUSY_S * 1000}")
    return not busy
