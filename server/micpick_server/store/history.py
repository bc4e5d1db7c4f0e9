"""What a room has announced, and its meetings."""

from collections.abc import Sequence
from dataclasses import dataclass

from micpick_client.schemas import Meeting
from micpick_server.errors import MicpickError
from micpick_server.store.database import Database, Sql


class RoomLostError(MicpickError):
    """Another gateway owns the room now."""


@dataclass(frozen=True)
class Record:
    """An event as stored. `time` is Unix time; `clip` is an utterance's id and its FLAC audio."""

    seq: int
    type: str
    meeting: str | None
    time: float
    body: str
    clip: tuple[str, bytes] | None = None


class History:
    def __init__(self, database: Database, room: str, owner: str, shared: bool) -> None:
        self._database, self._room, self._owner, self._shared = database, room, owner, shared

    async def append(self, records: Sequence[Record], timeline_s: float, controls: str) -> None:
        """Commit records, with the room's state. Repeating a call is harmless."""

        def write(sql: Sql) -> None:
            if not self._shared:  # the room may have opened while the disk was full
                sql("INSERT INTO rooms (name) VALUES (?) ON CONFLICT DO NOTHING", self._room)
            if not sql(
                "UPDATE rooms SET seq = ?, timeline_s = ?, controls = ? "
                "WHERE name = ? AND (owner = ? OR ?) RETURNING 1",
                records[-1].seq, timeline_s, controls, self._room, self._owner, not self._shared,
            ):  # fmt: skip
                raise RoomLostError(f"another gateway has taken over the room {self._room!r}")
            for r in records:
                sql(
                    "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
                    self._room, r.seq, r.type, r.meeting, r.time, r.body,
                )  # fmt: skip
                if r.clip is not None:
                    sql(
                        "INSERT INTO clips VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
                        self._room, r.clip[0], r.meeting, r.time, r.clip[1],
                    )  # fmt: skip

        await self._database.transaction(write)

    async def read(
        self, after: int, limit: int, kind: str | None, meeting: str | None, newest: bool = False
    ) -> list[Record]:
        """The first `limit` records after `after`, or the last; oldest first either way."""
        wanted = {
            "room = ?": self._room,
            "seq > ?": after,
            "type = ?": kind,
            "meeting = ?": meeting,
        }
        given = {test: value for test, value in wanted.items() if value is not None}
        rows = await self._database.query(
            f"SELECT seq, type, meeting, time, body FROM events WHERE {' AND '.join(given)} "
            f"ORDER BY seq {'DESC' if newest else 'ASC'} LIMIT ?",
            *given.values(),
            limit,
        )
        return [Record(*row) for row in (rows[::-1] if newest else rows)]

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
            for table, column in (("events", "meeting"), ("clips", "meeting"), ("meetings", "id")):
                sql(f"DELETE FROM {table} WHERE room = ? AND {column} = ?", self._room, meeting)

        await self._database.transaction(delete)
        await self._database.scrub()


async def purge(database: Database, before: float) -> None:
    """Delete, in every room, what is older than a Unix time."""

    def delete(sql: Sql) -> None:
        for table, column in (("events", "time"), ("clips", "time"), ("meetings", "ended")):
            sql(f"DELETE FROM {table} WHERE {column} < ?", before)

    await database.transaction(delete)
    await database.scrub()
