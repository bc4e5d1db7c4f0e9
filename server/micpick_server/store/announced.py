"""How far a room's events were announced while they could not be stored."""

import hashlib
from contextlib import suppress
from pathlib import Path


class AnnouncedMark:
    """The number is in the name of an empty file, which even a full disk takes as a rule."""

    def __init__(self, folder: Path, room: str) -> None:
        self._folder = folder
        self._prefix = f"unsaved-{hashlib.sha256(room.encode()).hexdigest()[:16]}-"

    def read(self) -> int:
        """The `seq` of the last such event, or 0."""
        numbers = (path.name.removeprefix(self._prefix) for path in self._files())
        return max((int(each) for each in numbers if each.isdecimal()), default=0)

    def write(self, seq: int) -> None:
        path = self._folder / f"{self._prefix}{seq}"
        with suppress(OSError):
            old.rename(path) if (old := next(iter(self._files()), None)) else path.touch()

    def clear(self) -> None:
        for path in self._files():
            with suppress(OSError):
                path.unlink()

    def _files(self) -> list[Path]:
        return list(self._folder.glob(f"{self._prefix}*"))
