"""A room's lines within a span of time, to be deleted."""

import json
import math
from dataclasses import dataclass
from functools import partial

from micpick_server.store import summaries
from micpick_server.store.database import Database, Sql
from micpick_server.store.filters import Filter, all_of
from micpick_server.store.lanes import LONG_PATIENCE_S
from micpick_server.store.scrubbing import owe
from micpick_server.store.sweeping import sweep

_LINES = "terms t JOIN utterances u ON u.room = t.room AND u.seq = t.seq"
_OVERLAPPING = 16  # the lines that start last: one of them ends last


@dataclass(frozen=True)
class Extent:
    """Of some lines, on the timeline. `lines` does not count those that were struck."""

    lines: int
    start_s: float
    end_s: float


class SpanStore:
    def __init__(self, database: Database, room: str) -> None:
        self._database, self._room = database, room

    async def extents(self, span: Filter) -> dict[str | None, Extent]:
        """By meeting."""
        within, values = self._within(span)

        def read(sql: Sql) -> dict[str | None, Extent]:
            rows = sql(
                "SELECT u.meeting, SUM(CASE WHEN u.text <> '' THEN 1 ELSE 0 END), MIN(u.start_s) "
                f"FROM {within} GROUP BY u.meeting",
                *values,
            )
            return {
                meeting: Extent(int(lines), start_s, self._end_s(sql, meeting, span))
                for meeting, lines, start_s in rows
            }

        return await self._database.reading(read, LONG_PATIENCE_S)

    async def bounds_s(self, meeting: str, span: Filter) -> tuple[float, float]:
        """Where a meeting's lines from before the span end, and those from after it start."""

        def read(sql: Sql) -> tuple[float, float]:
            later, values = self._within(Filter(since=span.until))
            first = sql(f"SELECT MIN(u.start_s) FROM {later} AND t.meeting = ?", *values, meeting)
            return (
                self._end_s(sql, meeting, Filter(until=span.since)) if span.since else -math.inf,
                math.inf if first[0][0] is None else first[0][0],
            )

        return await self._database.reading(read, LONG_PATIENCE_S)

    async def delete(self, span: Filter) -> None:
        """With all that is made of them. `terms` goes last, since a repeat finds them by it."""
        within, values = self._within(span)
        await self._drop_points(within, values)
        ids, seqs = f"SELECT u.id FROM {within}", f"SELECT t.seq FROM {within}"
        test, own = all_of([("room = ?", [self._room]), *span.times("said_us")])
        for table, condition in {
            **dict.fromkeys(("voiceprints", "clips", "attributions"), f"utterance IN ({ids})"),
            "events": f"utterance IN ({seqs})",
            "utterances": f"seq IN ({seqs})",
        }.items():
            await sweep(self._database, table, f"room = ? AND {condition}", self._room, *values)
        await sweep(self._database, "terms", test, *own)
        await self._database.scrubber.scrub()

    async def _drop_points(self, within: str, values: list[object]) -> None:
        summarized = "t.meeting IN (SELECT meeting FROM summaries WHERE room = ?)"
        query = f"SELECT t.meeting, u.id FROM {within} AND {summarized}"
        rows = await self._database.reading(
            lambda sql: sql(query, *values, self._room), LONG_PATIENCE_S
        )
        gone: dict[str, set[str]] = {}
        for meeting, line in rows:
            gone.setdefault(meeting, set()).add(line)

        def drop(meeting: str, sql: Sql) -> None:
            summaries.drop_points(sql, self._room, meeting, *gone[meeting])
            owe(sql, "summaries")

        for meeting in gone:
            await self._database.transaction(partial(drop, meeting))

    def _end_s(self, sql: Sql, meeting: str | None, span: Filter) -> float:
        within, values = self._within(span)
        rows = sql(
            f"SELECT u.body FROM {within} AND COALESCE(t.meeting, '') = ? "
            f"ORDER BY t.said_us DESC LIMIT {_OVERLAPPING}",
            *values, meeting or "",
        )  # fmt: skip
        return max((float(json.loads(body)["end"]) for (body,) in rows), default=-math.inf)

    def _within(self, span: Filter) -> tuple[str, list[object]]:
        test, values = all_of([("t.room = ?", [self._room]), *span.times("t.said_us")])
        return f"{_LINES} WHERE {test}", values
