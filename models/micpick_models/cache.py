"""Files compiled on first use, kept in the user's cache folder."""

import json
import logging
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Collection
from pathlib import Path

import platformdirs
from filelock import FileLock

from micpick_models.errors import ModelError

log = logging.getLogger(__name__)

_CONTENTS = "contents.json"
_ADVICE = "free some space, or set MICPICK_CACHE_DIR to a writable folder that has some"


def cache_dir() -> Path:
    return Path(os.environ.get("MICPICK_CACHE_DIR") or platformdirs.user_cache_dir("micpick"))


def is_whole(folder: Path, files: Collection[str]) -> bool:
    """It has those files, and if it was built here, all that it had then, at their sizes."""
    if not folder.is_dir() or not all((folder / name).is_file() for name in files):
        return False
    if not (contents := folder / _CONTENTS).exists():
        # Not ours, or an earlier release's. With nothing to go by it is built anew, if it can be.
        return bool(files) or not os.access(folder.parent, os.W_OK)
    try:
        sizes = json.loads(contents.read_bytes())
        return all((folder / name).stat().st_size == size for name, size in sizes.items())
    except (OSError, ValueError):
        return False


def built_once(name: str, build: Callable[[Path], None], files: Collection[str] = ()) -> Path:
    """The cache folder `name`, which `build` fills first unless it is whole, with those `files`.

    Of two processes that start at once, one builds and the other waits. The folder gets its
    name only when complete, so a crash leaves nothing that could be taken for it.
    """
    folder = cache_dir() / name
    if is_whole(folder, files):
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{folder}.lock"):
            if not is_whole(folder, files):
                if (folder / _CONTENTS).exists():
                    log.warning("the cache %s has lost a part, and is built anew", folder)
                _build(folder, build)
    except OSError as error:
        raise ModelError(f"cannot write the cache {folder}: {error}; {_ADVICE}") from error
    return folder


def _build(folder: Path, build: Callable[[Path], None]) -> None:
    for stale in (draft := Path(f"{folder}.part"), folder):
        shutil.rmtree(stale, ignore_errors=True)
    draft.mkdir()
    try:
        build(draft)
        sizes = {path.name: path.stat().st_size for path in draft.iterdir() if path.is_file()}
        (draft / _CONTENTS).write_text(json.dumps(sizes))
        for path in filter(Path.is_file, draft.iterdir()):
            with path.open("rb+") as file:  # or a power cut could leave it short, but renamed
                os.fsync(file.fileno())
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def run_apart(module: str, target: Path, original: bytes) -> None:
    """Let a module convert a network in a process of its own: the tools take much memory."""
    command = [sys.executable, "-P", "-m", module, str(target)]
    done = subprocess.run(command, input=original, capture_output=True)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        if cause.startswith(("OSError", "PermissionError")):
            cause += f"; {_ADVICE}"
        raise ModelError(f"cannot build {target}: {cause or 'it was killed; is memory short?'}")
