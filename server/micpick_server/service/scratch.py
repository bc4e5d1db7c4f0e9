"""Where uploads lie while they are transcribed."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from micpick_server.errors import StoreError

FOLDER = "uploads"


def not_kept(error: OSError, where: str = "data") -> StoreError:
    return StoreError(f"cannot keep the upload in the {where} folder: {error.strerror or error}")


@contextmanager
def scratch_folder(data_dir: Path) -> Iterator[Path]:
    """It is locked while in use, since gateways may share a data folder."""
    with ExitStack() as stack:
        try:
            (data_dir / FOLDER).mkdir(0o700, exist_ok=True)
            folder = Path(tempfile.mkdtemp(dir=data_dir / FOLDER))
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            stack.enter_context(FileLock(folder / "lock", thread_local=False))
        except OSError as error:
            raise not_kept(error) from error
        yield folder


def clear_scratch(data_dir: Path) -> None:
    """Of what a service that was killed has left."""
    for lock in (data_dir / FOLDER).glob("*/lock"):
        with suppress(Timeout, OSError):
            with FileLock(lock, timeout=0):
                pass
            shutil.rmtree(lock.parent)
