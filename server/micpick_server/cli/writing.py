"""The files that commands write. A failure names the file, and leaves no half of it."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from micpick_server.errors import InputError, MicpickError


@contextmanager
def writing_to(place: object) -> Iterator[None]:
    """A full disk's error does not say where it is."""
    try:
        yield
    except OSError as error:
        if isinstance(error, MicpickError | BrokenPipeError):
            raise
        raise InputError(f"cannot write {place}: {error.strerror or error}") from error


def write_file(path: Path, data: bytes) -> None:
    """It is there only once it is whole, and until then an earlier one stays."""
    with writing_to(path):
        if path.exists() and not path.is_file():  # such as /dev/stdout
            path.write_bytes(data)
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{os.getpid()}.part")
        try:
            draft.write_bytes(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def drafts_for(folder: Path) -> Iterator[Path]:
    """A folder whose files replace those in `folder` once all are whole."""
    check_folder(folder)
    with writing_to(f"to {folder}"), tempfile.TemporaryDirectory("", ".micpick-", folder) as drafts:
        yield Path(drafts)
        for draft in Path(drafts).iterdir():
            draft.replace(folder / draft.name)


def check_folder(folder: Path) -> None:
    """A bad one should fail before the work, not after it."""
    with writing_to(f"to {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def flush_output() -> None:
    """Left to the interpreter's exit, a failure would be shown as a crash."""
    try:
        with writing_to("to standard output"):
            print(end="", flush=True)
    except (InputError, BrokenPipeError) as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or it would try again
        if isinstance(error, InputError):
            raise
