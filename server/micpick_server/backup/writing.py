"""Making a backup, while the service runs."""

import os
import sqlite3
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from micpick_server.backup.manifest import (
    CHUNK,
    LOCK,
    MANIFEST,
    SETTINGS,
    STORE,
    UNSEALED,
    Manifest,
    Member,
    is_backup,
    seal,
)
from micpick_server.config.service import Settings
from micpick_server.errors import InputError, StoreError
from micpick_server.service import scratch
from micpick_server.store import recordings
from micpick_server.store.copying import release_rooms, snapshot


def write_backup(path: Path, settings: Settings, config: Path | None) -> Manifest:
    """The file is there only once it is whole. It replaces an earlier backup, and nothing else."""
    url, data_dir = settings.database_url, settings.data_dir
    if url is None and not (data_dir / STORE).is_file():
        raise InputError(
            f"there is no store in {data_dir}; give the service's --data-dir or --config"
        )
    if path.exists() and not is_backup(path):
        raise InputError(f"{path} is there already, and is no backup; choose another name")
    own = dict(_settings_files(settings, config))
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".micpick-") as folder:
            copy, draft = Path(folder) / STORE, Path(folder) / "backup"
            version = snapshot(url.get_secret_value() if url else data_dir / STORE, copy)
            release_rooms(copy)
            manifest = Manifest(schema_version=version)
            # After the store, so that each line in it has its sound.
            files = {STORE: copy} | dict(_data_files(data_dir, _meetings(copy))) | own
            draft.touch(0o600)
            with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for name, file in files.items():
                    with suppress(*[FileNotFoundError] * (name not in own)):  # deleted meanwhile
                        manifest.members[name] = member = _added(archive, name, file)
                        member.origin = str(file) if name in own else None
                archive.writestr(MANIFEST, manifest.model_dump_json(indent=1))
                archive.comment = UNSEALED
            seal(draft)
            draft.replace(path)
    except StoreError:
        raise
    except OSError as error:
        about = f" ({error.filename})" if error.filename in map(str, own.values()) else ""
        raise InputError(f"cannot write {path}: {error.strerror}{about}") from error
    return manifest


def _added(archive: zipfile.ZipFile, name: str, path: Path) -> Member:
    """As long as it is now: a recording may be growing."""
    with path.open("rb") as file, archive.open(name, "w", force_zip64=True) as member:
        status = os.fstat(file.fileno())
        for at in range(0, status.st_size, CHUNK):
            member.write(file.read(min(CHUNK, status.st_size - at)))
    return Member(modified=status.st_mtime)


def _meetings(store: Path) -> set[str]:
    with closing(sqlite3.connect(store)) as connection:
        return {meeting for (meeting,) in connection.execute("SELECT id FROM meetings")}


def _data_files(data_dir: Path, meetings: set[str]) -> Iterator[tuple[str, Path]]:
    """Recordings, the token, certificates, and whatever else has been put there."""
    for path in sorted(filter(Path.is_file, data_dir.rglob("*"))):
        top = (inner := path.relative_to(data_dir)).parts[0]
        passing = top in (LOCK, scratch.FOLDER) or top.startswith((STORE, ".micpick-"))
        if top == recordings.FOLDER:
            if path.stem in meetings:
                yield inner.as_posix(), path
        elif not (passing or is_backup(path)):
            yield inner.as_posix(), path


def _settings_files(settings: Settings, config: Path | None) -> Iterator[tuple[str, Path]]:
    """The file, and the rooms' voices, calibrations and texts. Those beside it stay beside it."""
    named = [config] if config else []
    for room in settings.all_rooms:
        named += [*room.voices.values(), *room.places.values(), *room.texts]
    home = config.absolute().parent if config else None
    for number, path in enumerate(dict.fromkeys(path.absolute() for path in named)):
        beside = home and path.is_relative_to(home) and ".." not in path.relative_to(home).parts
        inner = (
            path.relative_to(home) if home and beside else Path("elsewhere", str(number), path.name)
        )
        yield f"{SETTINGS}/{inner.as_posix()}", path
