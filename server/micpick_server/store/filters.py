"""Which lines are wanted: by when they were said, and by whom."""

import json
from dataclasses import dataclass
from datetime import datetime

from micpick_server.speakers.changes import speaker_number
from micpick_server.store.database import Sql
from micpick_server.store.records import Record
from micpick_server.store.schema import said_us
from micpick_server.store.terms import folded

Tests = list[tuple[str, list[object]]]
"""Conditions, each with its values."""


def speaker_of(line: str) -> str:
    """Joins a table with `room` and `seq` to each line's speaker, as `s`."""
    return (
        f"LEFT JOIN attributions a ON a.room = {line}.room AND a.seq = {line}.seq "
        "LEFT JOIN voices v ON v.room = a.room AND v.number = a.voice "
        "LEFT JOIN voices s ON s.room = v.room AND s.number = v.speaker"
    )


def all_of(tests: Tests) -> tuple[str, list[object]]:
    return " AND ".join(test for test, _ in tests) or "TRUE", [v for _, own in tests for v in own]


def one_of(column: str, values: list[str]) -> tuple[str, list[object]]:
    return f"{column} IN ({', '.join('?' * len(values)) or 'NULL'})", [*values]


@dataclass(frozen=True)
class Filter:
    """From `since` to just before `until`. `speaker` is an id, or a name in any letter case."""

    since: datetime | None = None
    until: datetime | None = None
    speaker: str | None = None

    def times(self, column: str) -> Tests:
        edges = {f"{column} >= ?": self.since, f"{column} < ?": self.until}
        return [(test, [round(1e6 * at.timestamp())]) for test, at in edges.items() if at]

    def speakers(self, sql: Sql) -> Tests:
        """Of `s`."""
        if self.speaker is None:
            return []
        known = sql("SELECT DISTINCT name FROM voices WHERE name IS NOT NULL")
        test, names = one_of("s.name", [name for (name,) in known if self._is_called(name)])
        if (number := speaker_number(self.speaker.upper())) is None:
            return [(test, names)]
        return [(f"({test} OR s.number = ?)", [*names, number])]

    def spans(self, time: datetime) -> bool:
        return (self.since or time) <= time and (self.until is None or time < self.until)

    def admits(self, line: Record) -> bool:
        """The same, for a line that is not stored yet."""
        if self == ANY:
            return True
        said_s = said_us(json.loads(line.stored).get("time"), line.time) / 1e6
        return (
            (self.since is None or said_s >= self.since.timestamp())
            and (self.until is None or said_s < self.until.timestamp())
            and (
                self.speaker is None
                or self._is_called(line.speaker_name or "")
                or (line.speaker or 0) == speaker_number(self.speaker.upper())
            )
        )

    def _is_called(self, name: str) -> bool:
        return folded(name).split() == folded(self.speaker or "").split()


ANY = Filter()
