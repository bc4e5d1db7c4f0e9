"""The data folder, its disk and the store, which is only read."""

import os
import shutil
import sqlite3
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from micpick_server.checks.findings import Finding, without_secrets
from micpick_server.config.service import Settings
from micpick_server.errors import StoreError
from micpick_server.service.folder_lock import FolderLock, FolderTakenError
from micpick_server.store.backend import Sql
from micpick_server.store.database import backend_for
from micpick_server.store.recordings import BYTES_PER_S
from micpick_server.store.schema import MIGRATIONS
from micpick_server.store.sqlite import BUSY_S

_LEAST_FREE_BYTES = 200 << 20  # below this, recordings stop
_FEW_HOURS = 24  # of recordings: with less space, one day of meetings could fill the disk
_READ_FOR_S = 5  # longer finds damage further into a large store
_STATEMENT_S = 5  # its queries are trivial, so a database that takes longer is at fault
_VERSION = "SELECT value FROM meta WHERE key = 'schema_version'"


def in_use(folder: Path) -> bool:
    """Whether a service has locked that data folder."""
    if not os.access(path := folder / "micpick.lock", os.R_OK):
        return False
    if sys.platform == "win32":
        try:
            (lock := FolderLock(folder)).claim()
        except FolderTakenError:
            return True
        lock.release()
        return False
    import fcntl  # FolderLock would write to its file

    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def why_unwritable(folder: Path) -> str | None:
    """Of one that will be made if it is not there."""
    if not (there := _nearest(folder)).is_dir():
        return f"{there} is not a folder"
    return None if os.access(there, os.W_OK | os.X_OK) else f"this user may not write in {there}"


def _nearest(folder: Path) -> Path:
    return next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))


def check_folder(settings: Settings) -> Iterator[Finding]:
    folder = settings.data_dir
    if why := why_unwritable(folder):
        raise StoreError(f"cannot use {folder}: {why}; choose another --data-dir")
    free = shutil.disk_usage(_nearest(folder)).free
    space = f"{folder} has {free / 1e9:.1f} GB free"
    hours = (free - _LEAST_FREE_BYTES) / BYTES_PER_S / 3600
    if free < _LEAST_FREE_BYTES:
        raise StoreError(
            f"the disk of {folder} is nearly full, with {free / 1e6:.0f} MB free; free some space, "
            "or choose another --data-dir"
        )
    if hours < _FEW_HOURS and any(room.record or room.store_audio for room in settings.all_rooms):
        advice = "free some space, or set `recording_retention_days`"
        yield Finding("note", "data folder", f"{space}, for {hours:.0f} hours of audio; {advice}")
    else:
        yield Finding("ok", "data folder", space)


def check_store(settings: Settings) -> Iterator[Finding]:
    if settings.database_url:
        yield _postgres(settings.database_url.get_secret_value())
    elif (path := settings.data_dir / "micpick.db").exists():
        yield _sqlite(path)
    elif not why_unwritable(settings.data_dir):
        yield Finding("ok", "store", f"{path} will be made at the first start")


def _sqlite(path: Path) -> Finding:
    log, index = (Path(f"{path}{ending}") for ending in ("-wal", "-shm"))
    for file in filter(Path.exists, (path, log, index)):
        if not (file.is_file() and os.access(file, os.R_OK | os.W_OK)):
            raise StoreError(f"{file} is not a file that this user may write; check its owner")
    # Even to read, SQLite would make a log and its index, or mend those that a crash has left.
    how = "mode=ro&readonly_shm=1" if log.exists() and index.exists() else "immutable=1"
    deadline = time.monotonic() + _READ_FOR_S
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{how}", BUSY_S, uri=True)) as db:
            made = db.execute("SELECT 1 FROM sqlite_master WHERE name = 'meta'").fetchall()
            version = _version(lambda statement: db.execute(statement).fetchall()) if made else 0
            db.set_progress_handler(lambda: time.monotonic() > deadline, 1000)
            damage = db.execute("PRAGMA quick_check(1)").fetchone()[0]
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_INTERRUPT:
            return _judged(f"{path}, as far as it was read in {_READ_FOR_S} s,", version)
        damage = str(error)
    if damage != "ok":
        raise StoreError(
            f"cannot read {path} ({damage.splitlines()[-1]}); move it away, and `micpick restore` "
            "a backup"
        )
    return _judged(str(path), version)


def _postgres(url: str) -> Finding:
    with closing(store := backend_for(url)):
        try:
            store.connect(_STATEMENT_S)
            ((read_only, made, may_create),) = store.execute(
                "SELECT current_setting('transaction_read_only')::boolean, "
                "to_regclass('meta') IS NOT NULL, "
                "has_schema_privilege(current_schema(), 'CREATE')"
            )
            barred = store.execute(
                "SELECT name FROM unnest(ARRAY['meta', 'rooms', 'events', 'utterances']) name "
                "WHERE NOT has_table_privilege(to_regclass(name)::oid, 'INSERT')"
            )
            version = _version(store.execute) if made else 0
        except store.errors as error:
            raise StoreError(
                f"cannot use {store.name} ({without_secrets(error, url)}); check that it runs, "
                "and `database_url`"
            ) from None
    if read_only:
        raise StoreError(f"{store.name} is read-only; give the primary in `database_url`")
    # Each start makes sure of its tables, for which PostgreSQL asks that right.
    if barred or not may_create:
        raise StoreError(f"this user may not write to {store.name}; make it the database's owner")
    return _judged(store.name, version)


def _version(sql: Sql) -> int:
    return next((int(value) for (value,) in sql(_VERSION)), 0)


def _judged(name: str, version: int) -> Finding:
    if version > len(MIGRATIONS):
        return Finding("fault", "store", f"{name} is from a later release; upgrade micpick")
    if 0 < version < len(MIGRATIONS):
        text = f"{name} is from an earlier release, and the next start migrates it for good"
        return Finding("note", "store", f"{text}; run `micpick backup` first")
    return Finding("ok", "store", f"{name} is {'in order' if version else 'empty, and ready'}")
