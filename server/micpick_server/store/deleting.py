"""Deleting a meeting, and what has passed the retention."""

from micpick_server.store.database import LONG_PATIENCE_S, Database, Sql
from micpick_server.store.speakers import SpeakerStore

_DATED = ("events", "utterances", "terms", "clips", "attributions", "voiceprints", "summaries")


async def delete_meeting(database: Database, room: str, meeting: str) -> None:
    def delete(sql: Sql) -> None:
        for table in (*_DATED, "voices"):
            sql(f"DELETE FROM {table} WHERE room = ? AND meeting = ?", room, meeting)
        sql("DELETE FROM meetings WHERE room = ? AND id = ?", room, meeting)

    await database.transaction(delete, LONG_PATIENCE_S)
    await SpeakerStore(database, room).scrub()
    await database.erase_words()


async def purge(database: Database, before: float) -> None:
    """Delete, in every room, what is older than a Unix time."""

    def delete(sql: Sql) -> bool:
        any_lines = bool(sql("SELECT 1 FROM terms WHERE time < ? LIMIT 1", before))
        for table in _DATED:
            sql(f"DELETE FROM {table} WHERE time < ?", before)
        sql("DELETE FROM meetings WHERE ended < ?", before)
        sql(
            "DELETE FROM voices WHERE time < ? AND NOT EXISTS (SELECT 1 FROM voices v "
            "JOIN attributions a ON a.room = v.room AND a.voice = v.number "
            "WHERE v.room = voices.room AND v.speaker = voices.speaker)",
            before,
        )
        return any_lines

    if await database.transaction(delete, LONG_PATIENCE_S):
        await database.erase_words()
    await database.scrub()
