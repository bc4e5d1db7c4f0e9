"""Deleting a meeting, and what has passed the retention."""

import json

from micpick_server.store.database import Database, Sql
from micpick_server.store.scrubbing import owe
from micpick_server.store.sweeping import sweep

# Voices and sound go first. What points to a line goes before the line, so that no read has to
# pass over rows that lead nowhere.
_DATED = ("voiceprints", "clips", "summaries", "terms", "events", "utterances", "attributions")
_BEGUN = "deleting/"  # in `meta`, before the room and the id of a meeting that is partly gone
_UNHEARD = (
    "NOT EXISTS (SELECT 1 FROM voices v "
    "JOIN attributions a ON a.room = v.room AND a.voice = v.number "
    "WHERE v.room = voices.room AND v.speaker = voices.speaker)"
)


async def delete_meeting(database: Database, room: str, meeting: str) -> None:
    """It leaves the list at once. If this then fails, `finish_deletions` does the rest."""
    note = _BEGUN + json.dumps([room, meeting])

    def begin(sql: Sql) -> None:
        sql("INSERT INTO meta VALUES (?, '') ON CONFLICT DO NOTHING", note)
        sql("DELETE FROM meetings WHERE room = ? AND id = ?", room, meeting)
        owe(sql, "meetings")

    await database.transaction(begin)
    for table in (*_DATED, "voices"):
        await sweep(database, table, "room = ? AND meeting = ?", room, meeting)
    await database.query("DELETE FROM meta WHERE key = ?", note)
    await database.scrubber.scrub()


async def finish_deletions(database: Database) -> None:
    """Those that a crash or a failure cut short, on whichever gateway."""
    for (note,) in await database.rows("SELECT key FROM meta WHERE key LIKE ?", f"{_BEGUN}%"):
        await delete_meeting(database, *json.loads(note.removeprefix(_BEGUN)))


async def purge(database: Database, before: float) -> None:
    """Delete, in every room, what is older than a Unix time."""
    for table in _DATED:
        await sweep(database, table, "time < ?", before)
    await sweep(database, "meetings", "ended < ?", before)
    await sweep(database, "voices", f"time < ? AND {_UNHEARD}", before)
    await database.scrubber.scrub()
