"""Files compiled on first use, kept in the user's cache folder."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import platformdirs
from filelock import FileLock

from micpick_models.errors import ModelError


def cache_dir() -> Path:
    return Path(os.environ.get("MICPICK_CACHE_DIR") or platformdirs.user_cache_dir("micpick"))


def built_once(name: str, build: Callable[[Path], None]) -> Path:
    """The cache folder `name`, which `build` fills first if it is not there.

    Of two processes that start at once, one builds and the other waits. The folder gets its
    name only when complete, so a crash leaves nothing that could be taken for it.
    """
    folder = cache_dir() / name
    if folder.is_dir():
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{folder}.lock"):
            if not folder.is_dir():
                draft = Path(f"{folder}.part")
                shutil.rmtree(draft, ignore_errors=True)
                draft.mkdir()
                build(draft)
                draft.rename(folder)
    except OSError as error:
        raise ModelError(
            f"cannot write the cache {folder}: {error}; set MICPICK_CACHE_DIR to a writable folder"
        ) from error
    return folder


def run_apart(module: str, target: Path, original: bytes) -> None:
    """Let a module convert a network in a process of its own: the tools take much memory."""
    command = [sys.executable, "-P", "-m", module, str(target)]
    done = subprocess.run(command, input=original, capture_output=True)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ModelError(f"cannot build {target}: {cause}")
