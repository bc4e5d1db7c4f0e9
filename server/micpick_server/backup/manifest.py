"""What a backup says about itself."""

import hashlib
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from pydantic import BaseModel, ValidationError

from micpick_server.errors import InputError

MANIFEST, STORE, SETTINGS = "micpick-backup.json", "micpick.db", "settings"
LOCK = "micpick.lock"
VERSION = 1
CHUNK = 1 << 20
_DAMAGE = (zipfile.BadZipFile, zlib.error, KeyError, ValidationError, EOFError, RuntimeError)


class Member(BaseModel):
    """`origin` is where a file of the settings lay; `modified` is Unix time."""

    sha256: str
    modified: float
    origin: str | None = None


class Manifest(BaseModel):
    """Members are named by their paths in a data folder."""

    version: int = VERSION
    schema_version: int
    members: dict[str, Member] = {}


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
                for name in {STORE, *manifest.members}:
                    digest = hashlib.sha256()
                    with archive.open(name) as member:
                        while data := member.read(CHUNK):
                            digest.update(data)
                    if digest.hexdigest() != manifest.members[name].sha256 or not _inside(name):
                        raise zipfile.BadZipFile(f"{name} is not what it was")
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
