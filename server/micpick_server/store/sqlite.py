"""A store in a file of our own."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

from micpick_server.store.backend import Matching, Rows
from micpick_server.store.terms import Phrase

_ADD = "INSERT INTO search (rowid, terms) VALUES (new.said_us, new.terms);"
_DROP = "INSERT INTO search (search, rowid, terms) VALUES ('delete', old.said_us, old.terms);"
BUSY_S = 5  # for another program's write. Less fails sooner, and more holds up our own


def connected(path: Path) -> sqlite3.Connection:
    """To a file that is there. Threads may take turns with it."""
    path.stat()  # SQLite would make an empty one
    connection = sqlite3.connect(path, BUSY_S, isolation_level=None, check_same_thread=False)
    # The last one opens the log of a new file.
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "secure_delete=ON", "schema_version"):
        connection.execute(f"PRAGMA {pragma}").fetchall()
    return connection


class Sqlite:
    errors: tuple[type[Exception], ...] = (sqlite3.Error, OSError)
    may_freeze, index_in_order = False, True
    begin_writing, begin_reading = "BEGIN IMMEDIATE", "BEGIN"
    index_schema: tuple[str, ...] = (
        "CREATE TABLE terms (said_us INTEGER PRIMARY KEY, room TEXT NOT NULL, seq BIGINT NOT NULL, "
        "meeting TEXT, time DOUBLE PRECISION NOT NULL, terms TEXT NOT NULL)",
        "CREATE VIRTUAL TABLE search USING fts5(terms, content = terms, content_rowid = said_us, "
        "tokenize = ascii, columnsize = 0)",
        f"CREATE TRIGGER terms_added AFTER INSERT ON terms BEGIN {_ADD} END",
        f"CREATE TRIGGER terms_deleted AFTER DELETE ON terms BEGIN {_DROP} END",
        f"CREATE TRIGGER terms_changed AFTER UPDATE ON terms BEGIN {_DROP} {_ADD} END",
    )

    def __init__(self, path: Path) -> None:
        self._path, self.name = path, str(path)
        self._connection: sqlite3.Connection | None = None

    def connect(self, patience_s: float) -> None:
        if self._connection is None:
            self._path.touch(0o600)
            self._connection = connected(self._path)

    def execute(self, statement: str, *values: object) -> Rows:
        assert self._connection is not None
        return self._connection.execute(statement, values).fetchall()

    def execute_many(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        assert self._connection is not None
        self._connection.executemany(statement, rows)

    def recover(self) -> bool:
        return False

    def lock_schema(self) -> None:
        """The data folder's lock has kept all others out."""

    def matching(self, phrases: Sequence[Phrase], any_of: Sequence[str]) -> Matching:
        query = [f'"{" ".join(phrase)}"' for phrase in phrases]
        query += ["(" + " OR ".join(f'"{term}"' for term in any_of) + ")"] * bool(any_of)
        tables = "search CROSS JOIN terms t ON t.said_us = search.rowid"
        return Matching(tables, "search MATCH ?", " AND ".join(query), "search.rowid")

    def json_text(self, column: str, key: str) -> str:
        return f"json_extract({column}, '$.{key}')"

    def sever(self) -> None:
        """Nothing waits for a file for long."""

    def release(self) -> None:
        """It keeps its connection."""

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = None
