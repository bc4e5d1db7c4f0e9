"""Ridding the store's files of what has been deleted, as soon as others let go of it.

The transaction that deletes also leaves a note in `meta`, so the debt outlasts a crash.
"""

import asyncio
import logging
import secrets
import time
from contextlib import suppress

from micpick_server.errors import StoreError
from micpick_server.store.backend import Sql
from micpick_server.store.lanes import PATIENCE_S, Lanes

log = logging.getLogger(__name__)

_REST = "rows"  # stands for all tables that need nothing of their own
# How long a request waits for each. A large search index takes longer than anyone would.
_WAITS_S = {"voiceprints": PATIENCE_S, "terms": 1.0, _REST: 1.0}
# Each try may hold up a write for a moment, so they grow rarer the longer they have failed.
_SOONEST_RETRY_S, _RETRY_SHARE, _LATEST_RETRY_S = 0.05, 0.25, 30.0
_WARNED_AFTER_S = PATIENCE_S


def owe(sql: Sql, table: str) -> None:
    """Note that rows of a table are deleted in this transaction."""
    sql(
        "INSERT INTO meta VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value",
        _note(table if table in _WAITS_S else _REST), secrets.token_hex(8),
    )  # fmt: skip


def _note(table: str) -> str:
    return f"scrub/{table}"


class Scrubber:
    def __init__(self, lanes: Lanes) -> None:
        self._lanes = lanes
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._asked = {table: asyncio.Event() for table in _WAITS_S}

    def start(self, *tables: str) -> None:
        """On what is owed for those tables, or else for all."""
        for table in tables or _WAITS_S:
            self._asked[table].set()
            if table not in self._tasks or self._tasks[table].done():
                self._tasks[table] = asyncio.create_task(self._settle(table))

    async def scrub(self, *tables: str) -> None:
        """The same, and wait. What takes long, or what others still read, is done afterwards."""
        self.start(*tables)
        waits = (asyncio.wait([self._tasks[t]], timeout=_WAITS_S[t]) for t in tables or _WAITS_S)
        await asyncio.gather(*waits)

    async def close(self) -> None:
        if tasks := self._tasks.values():
            await asyncio.wait(tasks, timeout=min(_WAITS_S.values()))
            for task in tasks:
                task.cancel()

    async def _settle(self, table: str) -> None:
        asked, note = self._asked[table], _note(table)
        with suppress(StoreError):  # the note stays for the next round
            while asked.is_set():
                asked.clear()
                if owed := await self._lanes.readers.run(
                    lambda own: own.execute("SELECT value FROM meta WHERE key = ?", note)
                ):
                    if table == "terms":
                        await self._lanes.drop_deleted_terms()
                    await self._overwrite(table)
                    await self._cross_out(note, owed[0][0])

    async def _overwrite(self, table: str) -> None:
        began, warned = time.monotonic(), False
        while not await self._lanes.overwrite(table, _note(table)):
            if (waited_s := time.monotonic() - began) > _WARNED_AFTER_S and not warned:
                warned = True
                log.warning(
                    "deleted %s are still in the files of %s, since others are using it (a "
                    "backup?); they are overwritten as soon as that ends",
                    table, self._lanes.backend.name,
                )  # fmt: skip
            await asyncio.sleep(min(_SOONEST_RETRY_S + _RETRY_SHARE * waited_s, _LATEST_RETRY_S))
        if warned:
            log.info("the deleted %s are now overwritten", table)

    async def _cross_out(self, note: str, value: str) -> None:
        """Unless more has been deleted meanwhile."""
        await self._lanes.chores.run(
            lambda own: own.execute("DELETE FROM meta WHERE key = ? AND value = ?", note, value)
        )
