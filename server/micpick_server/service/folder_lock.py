"""What keeps a second service out of a data folder that holds the store."""

from contextlib import ExitStack
from pathlib import Path
from threading import Lock

from filelock import FileLock, Timeout

from micpick_server.store.sqlite_file import identity


class FolderTakenError(OSError):
    pass


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self._path, self._held, self._claiming = folder / "micpick.lock", ExitStack(), Lock()
        self._locked: tuple[int, int] | None = None

    def claim(self) -> None:
        """To repeat it locks the folder anew if the lock's file has been taken away."""
        with self._claiming:
            if self._locked is None or identity(self._path) != self._locked:
                self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
                try:
                    self._held.enter_context(FileLock(self._path, timeout=0, thread_local=False))
                except Timeout:
                    raise FolderTakenError(
                        f"another micpick is using {self._path.parent}"
                    ) from None
                self._locked = identity(self._path)

    def release(self) -> None:
        self._held.close()
