"""A whole store as of one moment, to and from an SQLite file."""

import sqlite3
from contextlib import closing
from pathlib import Path

from micpick_server.errors import ConflictError, InputError, StoreError
from micpick_server.store.backend import Backend
from micpick_server.store.database import backend_for
from micpick_server.store.lanes import LONG_PATIENCE_S
from micpick_server.store.schema import MIGRATIONS, migrate
from micpick_server.store.sqlite import Sqlite

_BATCH = 500  # rows. More take fewer round trips, and more memory, since some hold audio
_VERSION = "SELECT value FROM meta WHERE key = 'schema_version'"


def snapshot(location: Path | str, copy: Path) -> int:
    """While a service goes on using it, which may be of an earlier release. Returns its version."""
    source, target = backend_for(location), Sqlite(copy)
    try:
        with closing(source), closing(target):
            if isinstance(location, Path):
                with (
                    closing(sqlite3.connect(location)) as old,
                    closing(sqlite3.connect(copy)) as new,
                ):
                    old.backup(new)
                target.connect(0)
            else:
                _from_postgres(source, target)
            return int(target.execute(_VERSION)[0][0])
    except (*source.errors, *target.errors) as error:
        raise StoreError(f"cannot copy {source.name}: {' '.join(str(error).split())}") from error


def _from_postgres(source: Backend, target: Backend) -> None:
    source.connect(LONG_PATIENCE_S)
    source.execute("SET idle_in_transaction_session_timeout = 0")
    source.execute(source.begin_reading)
    if (version := int(source.execute(_VERSION)[0][0])) > len(MIGRATIONS):
        raise InputError(f"{source.name} is of a later micpick; back it up with that one")
    target.connect(0)
    target.execute("BEGIN")
    migrate(target, version)
    for table, columns in _tables(target).items():
        target.execute(f"DELETE FROM {table}")
        selected = columns
        if table == "terms":  # SQLite needs these unique, and two gateways may have taken one
            earlier = "ROW_NUMBER() OVER (ORDER BY said_us)"
            ranked = f"(SELECT *, {earlier} AS n FROM terms) x"
            selected = ["n + MAX(said_us - n) OVER (ORDER BY n)", *columns[1:]]
        rows_of = f"SELECT {', '.join(selected)} FROM {ranked if table == 'terms' else table}"
        source.execute(f"DECLARE copied CURSOR FOR {rows_of}")
        while rows := source.execute(f"FETCH {_BATCH} FROM copied"):
            target.execute_many(_insert(table, columns), rows)
        source.execute("CLOSE copied")
    target.execute("COMMIT")


def load_into_postgres(copy: Path, url: str) -> None:
    """All of it or nothing, and only into a database that has no rooms."""
    source, target = Sqlite(copy), backend_for(url)
    try:
        with closing(source), closing(target):
            source.connect(0)
            target.connect(LONG_PATIENCE_S)
            target.execute("SET idle_in_transaction_session_timeout = 0")
            for each in (source, target):
                each.execute("BEGIN")
                migrate(each)
            if target.execute("SELECT 1 FROM rooms LIMIT 1"):
                raise ConflictError(f"{target.name} has rooms already; restore into an empty one")
            for table, columns in _tables(source).items():
                target.execute(f"DELETE FROM {table}")
                read = f"SELECT rowid, {', '.join(columns)} FROM {table} WHERE rowid > ? "
                after = -(2**63)
                while rows := source.execute(f"{read} ORDER BY rowid LIMIT {_BATCH}", after):
                    target.execute_many(_insert(table, columns), [row[1:] for row in rows])
                    after = rows[-1][0]
            target.execute("ANALYZE")
            target.execute("COMMIT")
    except (*source.errors, *target.errors) as error:
        raise StoreError(f"cannot fill {target.name}: {' '.join(str(error).split())}") from error


def release_rooms(copy: Path) -> None:
    """No gateway owns a room of a copy. It is left as one file."""
    with closing(sqlite3.connect(copy, isolation_level=None)) as store:
        store.execute("UPDATE rooms SET owner = NULL, address = NULL, lease_until = 0")
        store.execute("PRAGMA journal_mode = DELETE")


def _tables(sqlite: Backend) -> dict[str, list[str]]:
    """With their columns. The search index follows from `terms`."""
    listed = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'search%'"
    return {
        table: [row[1] for row in sqlite.execute(f"PRAGMA table_info({table})")]
        for (table,) in sqlite.execute(listed)
    }


def _insert(table: str, columns: list[str]) -> str:
    return f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"
