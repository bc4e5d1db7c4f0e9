"""Reads what a summary of a room's rankings is made of: its lines, and its channels' events."""

from collections.abc import AsyncIterator
from dataclasses import dataclass

from micpick_server.store.database import Database, Sql
from micpick_server.store.filters import Filter, Tests, all_of, speaker_of
from micpick_server.store.lanes import LONG_PATIENCE_S
from micpick_server.store.records import Record

MOST_SAMPLED = 4000
"""Lines. A share is then right to about one point; each thousand more takes a tenth of a second."""

_LINES_A_PAGE, _EVENTS_A_PAGE = 250, 2000  # more take fewer reads, and hold the interpreter longer
# Multiples of the golden ratio spread evenly, whatever rhythm there is in the numbers of lines.
_LOTS, _GOLDEN = 2**20, 648_055
_NOT_UPLOADED = (
    "(t.meeting IS NULL OR t.meeting NOT IN "
    "(SELECT id FROM meetings WHERE room = ? AND body LIKE ?))"
)
_UPLOADED = '%"uploaded":true%'
_LINE = "e.seq, 'utterance', e.meeting, e.time, e.body"
_CHANNEL_EVENTS = "FROM events WHERE room = ? AND type = 'channel'"


@dataclass(frozen=True)
class Sample:
    """The `seq` of some lines, each of which stands for `weight` lines."""

    seqs: list[int]
    weight: float


class RankingStore:
    def __init__(self, database: Database, room: str) -> None:
        self._database, self._room = database, room

    async def latest_live_line(self) -> Record | None:
        """One that was not uploaded."""
        rows = await self._database.rows(
            f"SELECT {_LINE} FROM utterances e WHERE e.room = ? AND e.text <> '' "
            "AND e.id NOT LIKE ? ORDER BY e.seq DESC LIMIT 1",
            self._room, "%-%",
        )  # fmt: skip
        return Record(*rows[0]) if rows else None

    async def sample(self, meeting: str | None, wanted: Filter) -> Sample:
        """Of a meeting, or else of the room's live talk. All lines, unless they are too many."""
        tests: Tests = [("t.room = ?", [self._room]), *wanted.times("t.said_us")]
        if meeting is None:
            tests.append((_NOT_UPLOADED, [self._room, _UPLOADED]))
        else:
            tests.append(("t.meeting = ?", [meeting]))
        test, values = all_of(tests)

        def draw(sql: Sql) -> Sample:
            ((count,),) = sql(f"SELECT COUNT(*) FROM terms t WHERE {test}", *values)
            drawn = f"((t.seq * {_GOLDEN}) & {_LOTS - 1}) < ?"
            lots = min(_LOTS * MOST_SAMPLED // max(count, 1), _LOTS)
            rows = sql(f"SELECT t.seq FROM terms t WHERE {test} AND {drawn}", *values, lots)
            return Sample(sorted(seq for (seq,) in rows), count / len(rows) if rows else 1)

        return await self._database.reading(draw, LONG_PATIENCE_S)

    async def lines(self, seqs: list[int]) -> AsyncIterator[Record]:
        """With their speakers as they are now, and without any that have been withdrawn."""
        for at in range(0, len(seqs), _LINES_A_PAGE):
            page = seqs[at : at + _LINES_A_PAGE]
            rows = await self._database.rows(
                f"SELECT {_LINE}, s.number, s.name FROM utterances e {speaker_of('e')} "
                f"WHERE e.room = ? AND e.seq IN ({', '.join('?' * len(page))}) AND e.text <> '' "
                "ORDER BY e.seq",
                self._room, *page,
            )  # fmt: skip
            for row in rows:
                yield Record(*row)

    async def oldest_time(self) -> float | None:
        """When the first event that the room still has was stored."""
        first = "SELECT time FROM events WHERE room = ? ORDER BY seq LIMIT 1"
        rows = await self._database.rows(first, self._room)
        return float(rows[0][0]) if rows else None

    async def channel_events(self, since: float, until: float) -> AsyncIterator[Record]:
        """Those stored between two Unix times, with each channel's last before and first after.

        Each channel's are in order.
        """
        name = self._database.backend.json_text("body", "channel")
        edge = "seq IN (SELECT {}(seq) {} AND time {} ? GROUP BY {})"
        before = edge.format("MAX", _CHANNEL_EVENTS, "<", name)
        after = edge.format("MIN", _CHANNEL_EVENTS, ">=", name)
        for record in await self._events(before, self._room, since):
            yield record
        within, seq = f"seq > ? AND time >= ? AND time < ? ORDER BY seq LIMIT {_EVENTS_A_PAGE}", 0
        while page := await self._events(within, seq, since, until):
            for record in page:
                yield record
            if len(page) < _EVENTS_A_PAGE:
                break
            seq = page[-1].seq
        for record in await self._events(after, self._room, until):
            yield record

    async def _events(self, test: str, *values: object) -> list[Record]:
        query = f"SELECT seq, type, meeting, time, body {_CHANNEL_EVENTS} AND {test}"
        rows = await self._database.reading(
            lambda sql: sql(query, self._room, *values), LONG_PATIENCE_S
        )
        return [Record(*row) for row in rows]
