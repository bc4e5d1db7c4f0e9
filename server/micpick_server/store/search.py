"""Lines found by their words, in any number of rooms."""

import json

from micpick_client.schemas import Hit
from micpick_server.store.backend import Backend, Rows
from micpick_server.store.database import Database, Sql
from micpick_server.store.filters import Filter, Tests, all_of, one_of, speaker_of
from micpick_server.store.records import Record
from micpick_server.store.terms import Phrase, matching_words, phrases, room_term

# So many lines are read sooner than a common word's matches are sifted for them.
_FEW = 5000
_SAID_BY = (
    "voices s CROSS JOIN voices v CROSS JOIN attributions a",
    "v.room = s.room AND v.speaker = s.number AND a.room = v.room AND a.voice = v.number",
)
# SQLite joins tables in the order in which a CROSS JOIN names them.
_OWNED = "attributions a CROSS JOIN voices v CROSS JOIN voices s"


async def search(
    database: Database, query: str, rooms: list[str] | None, wanted: Filter, limit: int
) -> list[Hit]:
    """The latest that hold all of a query's words and phrases. With no `rooms`, in all."""
    if not (needed := phrases(query)) or rooms == []:
        return []

    def find(sql: Sql) -> list[Hit]:
        lines = _Search(sql, database.backend, needed, rooms, wanted).lines(limit)
        return [hit for room, seq in lines for hit in _hit(sql, room, seq, needed)]

    return await database.reading(find)


class _Search:
    def __init__(
        self,
        sql: Sql,
        backend: Backend,
        needed: list[Phrase],
        rooms: list[str] | None,
        wanted: Filter,
    ) -> None:
        self._sql, self._backend, self._needed, self._wanted = sql, backend, needed, wanted
        self._rooms, self._speakers = rooms, wanted.speakers(sql)

    def lines(self, limit: int) -> Rows:
        """The room and `seq` of each."""
        times = self._wanted.times("t.said_us")
        if self._speakers:
            theirs, values = all_of([(_SAID_BY[1], []), *self._speakers, *self._in_rooms("s")])
            said = f"SELECT a.room, a.seq FROM {_SAID_BY[0]} WHERE {theirs} LIMIT {_FEW}"
            if self._sql(f"SELECT COUNT(*) FROM ({said}) x", *values)[0][0] < _FEW:
                same = ("t.room = x.room AND t.seq = x.seq", list[object]())
                tables = f"({said}) x CROSS JOIN terms t"
                return self._read(tables, values, [same, *times], "t.said_us + 0", limit)
        if not self._backend.index_in_order:
            test, values = all_of(times)
            latest = f"SELECT * FROM terms t WHERE {test} ORDER BY said_us DESC LIMIT {4 * _FEW}"
            found = self._read(f"({latest}) t", values, [], "t.said_us", limit)
            if len(found) == limit:
                return found
        matching = self._backend.matching(self._needed, [*map(room_term, self._rooms or [])])
        tests = [
            (matching.test, list[object]([matching.value])),
            *self._wanted.times(matching.said),
        ]
        return self._read(matching.tables, [], tests, matching.said, limit)

    def _in_rooms(self, table: str) -> Tests:
        return [one_of(f"{table}.room", self._rooms)] if self._rooms else []

    def _read(self, tables: str, values: list[object], tests: Tests, said: str, limit: int) -> Rows:
        holds: Tests = [("t.terms LIKE ?", [f"% {' '.join(each)} %"]) for each in self._needed]
        test, more = all_of([*tests, *holds, *self._in_rooms("t")])
        if self._speakers:
            theirs, names = all_of(self._speakers)
            # As a value, it is looked up for each match in turn, and only until there are enough.
            test += f" AND (SELECT 1 FROM {_OWNED} WHERE {_SAID_BY[1]} AND {theirs} "
            test, more = test + "AND a.room = t.room AND a.seq = t.seq LIMIT 1) = 1", more + names
        return self._sql(
            f"SELECT t.room, t.seq FROM {tables} WHERE {test} ORDER BY {said} DESC LIMIT ?",
            *values, *more, limit,
        )  # fmt: skip


def _hit(sql: Sql, room: str, seq: int, needed: list[Phrase]) -> list[Hit]:
    rows = sql(
        f"SELECT e.body, s.number, s.name, m.body FROM utterances e {speaker_of('e')} "
        "LEFT JOIN meetings m ON m.room = e.room AND m.id = e.meeting "
        "WHERE e.room = ? AND e.seq = ? AND e.text <> ''",
        room, seq,
    )  # fmt: skip
    hits = []
    for body, number, name, meeting in rows:
        line = json.loads(Record(seq, "utterance", None, 0, body, number, name).body)
        place = {"room": room, "meeting_name": meeting and json.loads(meeting)["name"]}
        hits.append(Hit(**line | place, matches=matching_words(line["text"], needed)))
    return hits
