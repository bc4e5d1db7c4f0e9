"""What a backup says about itself."""

import hashlib
import os
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from pydantic import BaseModel, ValidationError

from micpick_server.errors import InputError

MANIFEST, STORE, SETTINGS = "micpick-backup.json", "micpick.db", "settings"
LOCK = "micpick.lock"
VERSION = 1
CHUNK = 1 << 20  # bytes at a time: few reads, and no recording is ever whole in memory
UNSEALED = b"0" * 64
"""The archive's comment, with which it ends, until `seal` puts the hash of the rest there."""
_DAMAGE = (zipfile.BadZipFile, zlib.error, KeyError, ValidationError, EOFError, RuntimeError)


class Member(BaseModel):
    """`origin` is where a file of the settings lay; `modified` is Unix time."""

    modified: float
    origin: str | None = None


class Manifest(BaseModel):
    """Members are named by their paths in a data folder."""

    version: int = VERSION
    schema_version: int
    members: dict[str, Member] = {}


def seal(path: Path) -> None:
    with path.open("r+b") as file:
        file.write(_hash(file))
        file.flush()
        os.fsync(file.fileno())


def _hash(file: BinaryIO) -> bytes:
    """Of all before the comment, to which it reads."""
    digest, size = hashlib.sha256(), file.seek(-len(UNSEALED), os.SEEK_END)
    for at in range(file.seek(0), size, CHUNK):
        digest.update(file.read(min(CHUNK, size - at)))
    return digest.hexdigest().encode()


def verified(path: Path) -> Manifest:
    """Reads all of it, and writes nothing."""
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                manifest = Manifest.model_validate_json(archive.read(MANIFEST))
                if manifest.version > VERSION:
                    raise InputError(f"{path} is from a later micpick; upgrade")
                if _hash(file) != file.read():
                    raise zipfile.BadZipFile("it is not what was written")
                names = {*manifest.members}
                if not {STORE} <= names <= {*archive.namelist()} or not all(map(_inside, names)):
                    raise zipfile.BadZipFile("its members are not those of a data folder")
        except InputError:
            raise
        except (*_DAMAGE, OSError, ValueError) as error:
            why = (
                "it has no manifest that fits"
                if isinstance(error, KeyError | ValueError)
                else error
            )
            raise InputError(f"{path} is damaged, or is no micpick backup ({why})") from None
    return manifest


def is_backup(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return MANIFEST in archive.namelist()
    except (*_DAMAGE, OSError):
        return False


def _inside(name: str) -> bool:
    """It stays in the folder on this system, which may not be the one that named it."""
    here = Path(*PurePosixPath(name).parts)
    return bool(here.parts) and not here.anchor and ".." not in here.parts
