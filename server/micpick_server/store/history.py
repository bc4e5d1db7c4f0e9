"""What a room has announced, and its meetings."""

from collections.abc import Sequence
from typing import Any

from micpick_client.schemas import Meeting
from micpick_server.errors import MicpickError
from micpick_server.store import utterances
from micpick_server.store.database import LONG_PATIENCE_S, Database, Sql
from micpick_server.store.records import Record
from micpick_server.store.speakers import SpeakerStore, apply, attribute

_DATED = ("events", "utterances", "clips", "attributions", "voiceprints")
_SPEAKER = (
    "LEFT JOIN attributions a ON a.room = e.room AND a.seq = e.seq "
    "LEFT JOIN voices v ON v.room = a.room AND v.number = a.voice "
    "LEFT JOIN voices s ON s.room = v.room AND s.number = v.speaker"
)
_LINES = (
    "SELECT e.seq, 'utterance', e.meeting, e.time, e.body, s.number, s.name "
    f"FROM utterances e {_SPEAKER} WHERE e.text <> ''"
)
# Of a withdrawn line only the revision is left, for those who had been told of it.
_EVENTS = (
    "SELECT e.seq, e.type, e.meeting, e.time, COALESCE(u.body, e.body), s.number, s.name "
    f"FROM events e LEFT JOIN utterances u ON u.room = e.room AND u.seq = e.utterance {_SPEAKER} "
    "WHERE (e.utterance IS NULL OR u.text <> '' OR (u.text = '' AND e.type = 'revision'))"
)


class RoomLostError(MicpickError):
    """Another gateway owns the room now."""


class History:
    def __init__(self, database: Database, room: str, owner: str, shared: bool) -> None:
        self._database, self._room, self._owner, self.shared = database, room, owner, shared
        self.speakers = SpeakerStore(database, room)

    async def append(self, records: Sequence[Record], timeline_s: float, controls: str) -> None:
        """Commit records, with the room's state. Repeating a call is harmless."""

        def write(sql: Sql) -> None:
            if not self.shared:  # the room may have opened while the disk was full
                sql("INSERT INTO rooms (name) VALUES (?) ON CONFLICT DO NOTHING", self._room)
            mine, values = (
                "name = ? AND (owner = ? OR ?)",
                (self._room, self._owner, not self.shared),
            )
            sql(
                f"UPDATE rooms SET seq = ?, timeline_s = ?, controls = ? WHERE {mine}",
                records[-1].seq, timeline_s, controls, *values,
            )  # fmt: skip
            if not sql(f"SELECT 1 FROM rooms WHERE {mine}", *values):
                raise RoomLostError(f"another gateway has taken over the room {self._room!r}")
            for r in records:
                self._log(sql, r)
                if r.clip is not None:
                    sql(
                        "INSERT INTO clips VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
                        self._room, r.clip[0], r.meeting, r.time, r.clip[1],
                    )  # fmt: skip
                if r.attribution is not None:
                    attribute(sql, self._room, r.seq, r.meeting, r.time, r.attribution)
                if r.change is not None:
                    apply(sql, self._room, r.meeting, r.time, r.change)

        await self._database.transaction(write)

    def _log(self, sql: Sql, record: Record) -> None:
        line = None
        if record.type == "utterance":
            line = utterances.insert(sql, self._room, record)
        elif record.revision and not (line := utterances.revise(sql, self._room, record.revision)):
            return
        sql(
            "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
            self._room, record.seq, record.type, record.meeting, record.time,
            "" if line else record.stored, line,
        )  # fmt: skip

    async def read(
        self, after: int, limit: int, kind: str | None, meeting: str | None, newest: bool = False
    ) -> list[Record]:
        """The first `limit` records after `after`, or the last; oldest first either way."""
        lines = kind == "utterance"
        wanted = {
            "e.room = ?": self._room,
            "e.seq > ?": after,
            "e.type = ?": None if lines else kind,
            "e.meeting = ?": meeting,
        }
        given = {test: value for test, value in wanted.items() if value is not None}
        rows = await self._database.query(
            f"{_LINES if lines else _EVENTS} AND {' AND '.join(given)} "
            f"ORDER BY e.seq {'DESC' if newest else 'ASC'} LIMIT ?",
            *given.values(),
            limit,
        )
        return [_record(*row) for row in (rows[::-1] if newest else rows)]

    async def lines_by_start(
        self, after: tuple[float, int], limit: int, meeting: str | None
    ) -> list[Record]:
        """The first `limit` after a start and a `seq`, in the order of those."""
        only = [meeting] * (meeting is not None)
        rows = await self._database.query(
            f"{_LINES} AND e.room = ? {'AND e.meeting = ?' * len(only)} "
            "AND (e.start_s, e.seq) > (?, ?) ORDER BY e.start_s, e.seq LIMIT ?",
            self._room, *only, *after, limit,
        )  # fmt: skip
        return [Record(*row) for row in rows]

    async def utterance(self, utterance: str) -> Record | None:
        rows = await self._database.query(
            f"{_LINES} AND e.room = ? AND e.id = ? ORDER BY e.seq DESC LIMIT 1",
            self._room,
            utterance,
        )
        return Record(*rows[0]) if rows else None

    async def clip(self, utterance: str) -> bytes | None:
        rows = await self._database.query(
            "SELECT audio FROM clips WHERE room = ? AND utterance = ?", self._room, utterance
        )
        return bytes(rows[0][0]) if rows else None

    async def meetings(self) -> list[Meeting]:
        rows = await self._database.query(
            "SELECT body FROM meetings WHERE room = ? ORDER BY started", self._room
        )
        return [Meeting.model_validate_json(body) for (body,) in rows]

    async def save_meeting(self, meeting: Meeting) -> None:
        await self._database.query(
            "INSERT INTO meetings VALUES (?, ?, ?, ?, ?) ON CONFLICT (room, id) "
            "DO UPDATE SET ended = excluded.ended, body = excluded.body",
            self._room,
            meeting.id,
            meeting.started.timestamp(),
            meeting.ended and meeting.ended.timestamp(),
            meeting.model_dump_json(),
        )

    async def delete_meeting(self, meeting: str) -> None:
        def delete(sql: Sql) -> None:
            for table in (*_DATED, "voices"):
                sql(f"DELETE FROM {table} WHERE room = ? AND meeting = ?", self._room, meeting)
            sql("DELETE FROM meetings WHERE room = ? AND id = ?", self._room, meeting)

        await self._database.transaction(delete, LONG_PATIENCE_S)
        await self.speakers.scrub()


def _record(
    seq: int, kind: str, meeting: str | None, at: float, body: str, *speaker: Any
) -> Record:
    body = utterances.latest_revision(seq, body) if kind == "revision" else body
    return Record(seq, kind, meeting, at, body, *speaker)


async def purge(database: Database, before: float) -> None:
    """Delete, in every room, what is older than a Unix time."""

    def delete(sql: Sql) -> None:
        for table in _DATED:
            sql(f"DELETE FROM {table} WHERE time < ?", before)
        sql("DELETE FROM meetings WHERE ended < ?", before)
        sql(
            "DELETE FROM voices WHERE time < ? AND NOT EXISTS (SELECT 1 FROM voices v "
            "JOIN attributions a ON a.room = v.room AND a.voice = v.number "
            "WHERE v.room = voices.room AND v.speaker = voices.speaker)",
            before,
        )

    await database.transaction(delete, LONG_PATIENCE_S)
    await database.scrub()
