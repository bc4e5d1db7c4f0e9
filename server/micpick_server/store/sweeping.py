"""Deleting any number of rows, in steps so short that no room waits for them."""

import time
from collections import deque
from functools import partial
from itertools import groupby

from micpick_server.store.backend import Rows, Sql
from micpick_server.store.database import Database
from micpick_server.store.lanes import LONG_PATIENCE_S
from micpick_server.store.scrubbing import owe

# With `room`, each names one row of its table.
_KEYS = {
    **dict.fromkeys(("events", "utterances", "terms"), "seq"),
    **dict.fromkeys(("clips", "attributions", "voiceprints"), "utterance"),
    **{"summaries": "meeting", "voices": "number", "meetings": "id"},
}
_FOUND = 20_000  # keys in memory at a time; with fewer, a table is searched more often
_AT_ONCE = 100  # rows of one statement, which may be clips of 100 kB each
_STEP_S = 0.025  # longer saves commits, and SQLite's writer waits for as long
# FTS5 ends a step of its merge by what it has written, so it may drop all deleted lines in one,
# which takes 1.4 s a million. With fewer, the index is written afresh more often.
_MOST_UNMERGED = 60_000


async def sweep(database: Database, table: str, condition: str, *values: object) -> None:
    """Delete the rows that meet a condition. They are looked for where that holds up no write."""
    finding = f"SELECT room, {_KEYS[table]} FROM {table} WHERE {condition} LIMIT {_FOUND}"

    def find(sql: Sql) -> deque[Rows]:
        rooms = ([*own] for _, own in groupby(sorted(sql(finding, *values)), lambda row: row[0]))
        return deque(
            own[at : at + _AT_ONCE] for own in rooms for at in range(0, len(own), _AT_ONCE)
        )

    unmerged = 0
    while batches := await database.reading(find, LONG_PATIENCE_S):
        unmerged += sum(map(len, batches))
        while batches:
            await database.step(partial(_delete_some, table, batches))
        if table == "terms" and unmerged >= _MOST_UNMERGED:
            await database.drop_deleted_terms()
            unmerged = 0


def _delete_some(table: str, batches: deque[Rows], sql: Sql) -> None:
    until = time.monotonic() + _STEP_S
    while True:
        rooms, keys = zip(*batches.popleft(), strict=True)
        listed = ", ".join("?" * len(keys))
        sql(f"DELETE FROM {table} WHERE room = ? AND {_KEYS[table]} IN ({listed})", rooms[0], *keys)
        if not batches or time.monotonic() > until:
            return owe(sql, table)
