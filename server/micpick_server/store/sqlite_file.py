"""The connections to a store's file, which may be deleted, moved or replaced under them."""

import logging
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from micpick_server.store.sqlite import connected

log = logging.getLogger(__name__)

_ENDINGS = ("", "-wal", "-shm")


def identity(path: Path) -> tuple[int, int] | None:
    """Of the file that has this name now."""
    try:
        return (status := path.stat()).st_dev, status.st_ino
    except (FileNotFoundError, NotADirectoryError):
        return None


class SqliteFile:
    """SQLite goes on writing to a file that has lost its name, and all of that is gone once it
    is closed. So the store is then written out again from the open connection.

    Args:
        spares: So many connections for others than the writer are opened with it, since none can
            be once the name is lost.
    """

    def __init__(self, path: Path, spares: int, claim_folder: Callable[[], None]) -> None:
        self._path, self._spares, self._claim_folder = path, spares, claim_folder
        self._files = [Path(f"{path}{ending}") for ending in _ENDINGS]
        self._opened: list[tuple[int, int] | None] = []
        self._writer: sqlite3.Connection | None = None
        self._lock = threading.Lock()
        self._idle: list[sqlite3.Connection] = []
        self._lent: set[sqlite3.Connection] = set()

    def writer(self) -> sqlite3.Connection:
        """To the file that a restart would open. For one thread only."""
        if self._writer is not None and [*map(identity, self._files)] != self._opened:
            self._write_again(self._writer)
        if self._writer is None:
            self._path.touch(0o600)
            writer, *spares = (connected(self._path) for _ in range(1 + self._spares))
            self._writer, self._opened = writer, [*map(identity, self._files)]
            self._replace_spares(spares)
        return self._writer

    def lend(self) -> sqlite3.Connection:
        with self._lock:
            connection = self._idle.pop() if self._idle else connected(self._path)
            self._lent.add(connection)
        return connection

    def take_back(self, connection: sqlite3.Connection) -> None:
        with self._lock:
            if connection in self._lent:
                self._lent.remove(connection)
                self._idle.append(connection)
            else:
                connection.close()

    def close(self) -> None:
        self._replace_spares([])
        if self._writer is not None:
            self._writer.close()
        self._writer = None

    def _replace_spares(self, spares: list[sqlite3.Connection]) -> None:
        with self._lock:
            for connection in self._idle:
                connection.close()
            self._idle, self._lent = spares, set()

    def _write_again(self, writer: sqlite3.Connection) -> None:
        lost = next(
            f for f, was in zip(self._files, self._opened, strict=True) if identity(f) != was
        )
        what = f"{lost} was {'replaced' if identity(lost) else 'deleted or moved'} while in use"
        draft, kept = self._path.with_name(f"{self._path.name}.draft"), None
        try:
            self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
            self._claim_folder()
            _copy(writer, draft)
            kept = self._clear_the_way()
            draft.replace(self._path)
        except (OSError, sqlite3.Error) as error:
            why = getattr(error, "strerror", None) or error
            raise OSError(f"{what}, and the store cannot be written there again: {why}") from error
        # SQLite sees that its file has moved, and so leaves alone the log that now has its name.
        self.close()
        aside = f"; the file found there is kept as {kept.name}" if kept else ""
        log.warning(
            "%s. The store has been written there again, whole%s. "
            "To remove or replace it, stop the service first",
            what, aside,
        )  # fmt: skip

    def _clear_the_way(self) -> Path | None:
        """Returns the new name of another database that was there. Our log would ruin it."""
        kept = None
        if identity(self._path) not in (None, self._opened[0]):
            kept = self._path.with_name(f"{self._path.name}.found-{time.time_ns()}")
        for file, was, ending in zip(self._files, self._opened, _ENDINGS, strict=True):
            if kept and identity(file) not in (None, was):
                file.rename(f"{kept}{ending}")
            elif ending:
                file.unlink(missing_ok=True)
        return kept


def _copy(source: sqlite3.Connection, path: Path) -> None:
    path.unlink(missing_ok=True)
    (size,) = source.execute(
        "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    ).fetchone()
    if size > shutil.disk_usage(path.parent).free:  # each new try would fill the disk for nothing
        raise OSError(f"the disk has no space for its {size / 1e6:.0f} MB")
    # If the file was only moved, it should not lack what is in the log that stays behind.
    source.execute("PRAGMA wal_checkpoint(PASSIVE)")
    path.touch(0o600)
    try:
        with closing(sqlite3.connect(path)) as copy:
            source.backup(copy)
    except sqlite3.Error:
        path.unlink(missing_ok=True)
        raise
