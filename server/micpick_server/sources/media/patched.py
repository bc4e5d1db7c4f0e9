"""A file as it should have been written. The file itself is never changed."""

from bisect import bisect_right
from collections.abc import Callable
from itertools import islice
from mmap import mmap
from typing import IO

ReadAt = Callable[[int, int], bytes]
"""From an offset, as many bytes as asked for, or fewer at the end."""


def reader(data: bytes | mmap, start: int = 0) -> ReadAt:
    return lambda offset, size: data[start + offset : start + offset + size]


class Patches:
    """Bytes that replace others, by their offset."""

    def __init__(self, patches: dict[int, bytes]) -> None:
        self._patches = sorted(patches.items())

    def __bool__(self) -> bool:
        return bool(self._patches)

    def over(self, data: bytes, offset: int) -> bytes:
        first = bisect_right(self._patches, offset, key=lambda patch: patch[0] + len(patch[1]))
        for at, new in islice(self._patches, first, None):
            if (start := at - offset) >= len(data):
                break
            new, start = new[max(-start, 0) : len(data) - start], max(start, 0)
            data = data[:start] + new + data[start + len(new) :]
        return data


class PatchedFile:
    """It has no name, since FFmpeg would let an extension sway the choice of format."""

    def __init__(self, file: IO[bytes], patches: Patches, start: int = 0) -> None:
        """What comes before `start` is left out, and offsets count from there."""
        self._file, self._patches, self._start = file, patches, file.seek(start)

    def tell(self) -> int:
        return self._file.tell() - self._start

    def read(self, size: int) -> bytes:
        at = self.tell()
        return self._patches.over(self._file.read(size), at)

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            return self._file.seek(offset + self._start * (not whence), whence) - self._start
        except (OSError, ValueError):
            return -1
