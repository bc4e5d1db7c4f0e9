"""What a room has announced, and its meetings."""

import time
from collections.abc import Sequence
from typing import Any

from micpick_client.schemas import Meeting, Summary
from micpick_server.errors import MicpickError
from micpick_server.store import summaries, utterances
from micpick_server.store.database import Database, Sql
from micpick_server.store.deleting import delete_meeting
from micpick_server.store.filters import ANY, Filter, Tests, all_of, speaker_of
from micpick_server.store.rankings import RankingStore
from micpick_server.store.records import Record
from micpick_server.store.spans import SpanStore
from micpick_server.store.speakers import SpeakerStore, apply, attribute

_SPEAKER = speaker_of("e")
_EVEN_WITHDRAWN = (
    "SELECT e.seq, 'utterance', e.meeting, e.time, e.body, s.number, s.name "
    f"FROM utterances e {_SPEAKER} WHERE TRUE"
)
_LINES = f"{_EVEN_WITHDRAWN} AND e.text <> ''"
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
        self._database, self.room, self._owner, self.shared = database, room, owner, shared
        self.speakers, self.rankings = SpeakerStore(database, room), RankingStore(database, room)
        self.spans = SpanStore(database, room)

    async def append(
        self, records: Sequence[Record], timeline_s: float, controls: str, checkpoint: str = "{}"
    ) -> None:
        """Commit records, if any, with the room's state. Repeating a call is harmless."""

        def write(sql: Sql) -> None:
            if not self.shared:  # the room may have opened while the disk was full
                sql("INSERT INTO rooms (name) VALUES (?) ON CONFLICT DO NOTHING", self.room)
            mine, values = (
                "name = ? AND (owner = ? OR ?)",
                (self.room, self._owner, not self.shared),
            )
            sql(
                "UPDATE rooms SET seq = COALESCE(?, seq), timeline_s = ?, controls = ?, "
                f"checkpoint = ? WHERE {mine}",
                records[-1].seq if records else None, timeline_s, controls, checkpoint, *values,
            )  # fmt: skip
            if not sql(f"SELECT 1 FROM rooms WHERE {mine}", *values):
                raise RoomLostError(f"another gateway has taken over the room {self.room!r}")
            for r in records:
                self._log(sql, r)
                if r.clip is not None:
                    sql(
                        "INSERT INTO clips VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
                        self.room, r.clip[0], r.meeting, r.time, r.clip[1],
                    )  # fmt: skip
                if r.attribution is not None:
                    attribute(sql, self.room, r.seq, r.meeting, r.time, r.attribution)
                if r.change is not None:
                    apply(sql, self.room, r.meeting, r.time, r.change)

        await self._database.transaction(write)

    def _log(self, sql: Sql, record: Record) -> None:
        line = None
        if record.type == "utterance":
            line = utterances.insert(sql, self.room, record)
        elif record.revision and not (line := utterances.revise(sql, self.room, record.revision)):
            return
        sql(
            "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
            self.room, record.seq, record.type, record.meeting, record.time,
            "" if line else record.stored, line,
        )  # fmt: skip

    async def read(
        self,
        after: int,
        limit: int,
        kind: str | None,
        meeting: str | None,
        newest: bool = False,
        wanted: Filter = ANY,
    ) -> list[Record]:
        """The first `limit` records after `after`, or the last; oldest first either way."""
        lines = kind == "utterance"
        tests: Tests = [("e.seq > ?", [after])]
        tests += [("e.type = ?", [kind])] if kind and not lines else []
        order = f"e.seq {'DESC' if newest else 'ASC'}"
        rows = await self._select(
            _LINES if lines else _EVENTS, tests, meeting, wanted, order, limit
        )
        return rows[::-1] if newest else rows

    async def lines_by_start(
        self, after: tuple[float, int], limit: int, meeting: str | None, wanted: Filter = ANY
    ) -> list[Record]:
        """The first `limit` after a start and a `seq`, in the order of those."""
        tests: Tests = [("(e.start_s, e.seq) > (?, ?)", [*after])]
        return await self._select(_LINES, tests, meeting, wanted, "e.start_s, e.seq", limit)

    async def lines_since(self, start_s: float, limit: int) -> list[Record]:
        """Those that start then or later, with any that have been withdrawn."""
        tests: Tests = [("e.start_s >= ?", [start_s])]
        return await self._select(_EVEN_WITHDRAWN, tests, None, ANY, "e.start_s, e.seq", limit)

    async def checkpoint(self) -> str:
        rows = await self._database.rows("SELECT checkpoint FROM rooms WHERE name = ?", self.room)
        return str(rows[0][0]) if rows else "{}"

    async def every_line(self, after: int, limit: int, meeting: str) -> list[Record]:
        """By `seq`, with those that have been withdrawn."""
        tests: Tests = [("e.seq > ?", [after])]
        return await self._select(_EVEN_WITHDRAWN, tests, meeting, ANY, "e.seq", limit)

    async def utterance(self, utterance: str, even_withdrawn: bool = False) -> Record | None:
        lines, tests = _EVEN_WITHDRAWN if even_withdrawn else _LINES, Tests()
        tests.append(("e.id = ?", [utterance.replace("\0", " ")]))
        return next(iter(await self._select(lines, tests, None, ANY, "e.seq DESC", 1)), None)

    async def _select(
        self, rows: str, tests: Tests, meeting: str | None, wanted: Filter, order: str, limit: int
    ) -> list[Record]:
        tests = [("e.room = ?", [self.room]), *tests]
        tests += [("e.meeting = ?", [meeting])] if meeting is not None else []
        if times := wanted.times("t.said_us"):
            test, values = all_of([("t.room = ?", [self.room]), *times])
            tests.append((f"e.seq IN (SELECT t.seq FROM terms t WHERE {test})", values))

        def read(sql: Sql) -> list[Record]:
            test, values = all_of([*tests, *wanted.speakers(sql)])
            found = sql(f"{rows} AND {test} ORDER BY {order} LIMIT ?", *values, limit)
            return [_record(*row) for row in found]

        return await self._database.reading(read)

    async def clip(self, utterance: str) -> bytes | None:
        rows = await self._database.rows(
            "SELECT audio FROM clips WHERE room = ? AND utterance = ?", self.room, utterance
        )
        return bytes(rows[0][0]) if rows else None

    async def meetings(self) -> list[Meeting]:
        rows = await self._database.rows(
            "SELECT body FROM meetings WHERE room = ? ORDER BY started", self.room
        )
        return [Meeting.model_validate_json(body) for (body,) in rows]

    async def save_meeting(self, *meetings: Meeting) -> None:
        """All or none."""

        def save(sql: Sql) -> None:
            for meeting in meetings:
                sql(
                    "INSERT INTO meetings VALUES (?, ?, ?, ?, ?) ON CONFLICT (room, id) DO UPDATE "
                    "SET ended = COALESCE(meetings.ended, excluded.ended), body = excluded.body",
                    self.room,
                    meeting.id,
                    meeting.started.timestamp(),
                    meeting.ended and time.time(),  # an upload is kept from now, whatever its date
                    meeting.model_dump_json(exclude={"audio_s"}),
                )

        await self._database.transaction(save)

    async def summary(self, meeting: str) -> Summary | None:
        return await self._database.reading(lambda sql: summaries.read(sql, self.room, meeting))

    async def save_summary(self, meeting: str, summary: Summary) -> None:
        await self._database.transaction(
            lambda sql: summaries.save(sql, self.room, meeting, summary)
        )

    async def words(self) -> list[str]:
        """Those that people have added to the room's."""
        rows = await self._database.rows("SELECT word FROM words WHERE room = ?", self.room)
        return sorted(word for (word,) in rows)

    async def save_word(self, word: str, wanted: bool) -> None:
        add = "INSERT INTO words VALUES (?, ?) ON CONFLICT DO NOTHING"
        drop = "DELETE FROM words WHERE room = ? AND word = ?"
        await self._database.query(add if wanted else drop, self.room, word)

    async def erase_words(self) -> None:
        """Those that have been taken out of lines, from the store's files."""
        await self._database.erase_words()

    async def delete_meeting(self, meeting: str) -> None:
        await delete_meeting(self._database, self.room, meeting)


def _record(
    seq: int, kind: str, meeting: str | None, at: float, body: str, *speaker: Any
) -> Record:
    body = utterances.latest_revision(seq, body) if kind == "revision" else body
    return Record(seq, kind, meeting, at, body, *speaker)
