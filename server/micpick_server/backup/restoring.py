"""Putting a backup into an empty data folder, or an empty database."""

import os
import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout

from micpick_server.backup.manifest import LOCK, STORE, Manifest, verified
from micpick_server.config.service import Settings
from micpick_server.errors import ConflictError, InputError, MicpickError
from micpick_server.store.copying import load_into_postgres
from micpick_server.store.schema import MIGRATIONS


def restore_backup(path: Path, settings: Settings) -> Manifest:
    """It overwrites nothing. Whatever it refuses, it leaves as it was."""
    manifest, data_dir, url = verified(path), settings.data_dir, settings.database_url
    if manifest.schema_version > len(MIGRATIONS):
        raise InputError(f"{path} has the store of a later micpick; upgrade")
    for name in (f"{STORE}-wal", *manifest.members):
        if os.path.lexists(data_dir / name):
            raise ConflictError(
                f"{data_dir} has {name} already; restore into an empty --data-dir, "
                "or move this one away"
            )
    try:
        with ExitStack() as stack:
            data_dir.mkdir(0o700, parents=True, exist_ok=True)
            stack.enter_context(FileLock(data_dir / LOCK, timeout=0))
            draft = Path(
                stack.enter_context(tempfile.TemporaryDirectory("", ".micpick-", data_dir))
            )
            _unpack(path, manifest, draft)
            if url is not None:
                load_into_postgres(draft / STORE, url.get_secret_value())
            # The store comes last: until it is there, nothing looks restored.
            for name in [*manifest.members.keys() - {STORE}, *[STORE] * (url is None)]:
                (data_dir / name).parent.mkdir(0o700, parents=True, exist_ok=True)
                (draft / name).replace(data_dir / name)
    except Timeout:
        raise ConflictError(f"a micpick is using {data_dir}; stop it first") from None
    except MicpickError:
        raise
    except OSError as error:
        raise InputError(f"cannot restore into {data_dir}: {error.strerror}") from error
    return manifest


def _unpack(path: Path, manifest: Manifest, folder: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        for name, member in manifest.members.items():
            (file := folder / name).parent.mkdir(parents=True, exist_ok=True)
            file.touch(0o600)
            with archive.open(name) as packed, file.open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
                unpacked.flush()
                os.fsync(unpacked.fileno())
            os.utime(file, (member.modified, member.modified))  # a recording's retention goes by it
