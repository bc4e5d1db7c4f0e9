"""A store in a file of our own."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

from micpick_server.store.backend import Rows


class Sqlite:
    errors: tuple[type[Exception], ...] = (sqlite3.Error, OSError)
    may_freeze = False

    def __init__(self, path: Path) -> None:
        self._path, self.name = path, str(path)
        self._connection: sqlite3.Connection | None = None

    def connect(self, patience_s: float) -> None:
        if self._connection is None:
            self._path.touch(0o600)
            connection = sqlite3.connect(self._path, isolation_level=None)
            for pragma in ("journal_mode=WAL", "synchronous=FULL", "secure_delete=ON"):
                connection.execute(f"PRAGMA {pragma}")
            self._connection = connection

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

    def scrubbing(self, table: str | None) -> str:
        """The file is overwritten as rows are deleted, but its log still holds them."""
        return "PRAGMA wal_checkpoint(TRUNCATE)"

    def sever(self) -> None:
        """Nothing waits for a file for long."""

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = None
