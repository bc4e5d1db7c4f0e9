"""The recent past of a stream, addressed by absolute position."""

from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item", bound=np.generic)


class OverwrittenError(IndexError):
    """What was asked for has made way for later columns."""


class Ring(Generic[Item]):
    """Keeps the last `shape[-1]` columns. Those that were never written read as `fill`.

    So do those long gone, unless it is `strict`.
    """

    def __init__(
        self, shape: tuple[int, ...], dtype: type[Item], fill: int = 0, strict: bool = False
    ) -> None:
        self._strict = strict
        self._data: NDArray[Item] = np.zeros(shape, dtype)
        self._size, self._fill = shape[-1], fill
        self.end = 0

    def write(self, block: NDArray[Item]) -> None:
        at, length = self.end % self._size, block.shape[-1]
        self.end += length
        if at + length <= self._size:
            self._data[..., at : at + length] = block
            return
        block = block[..., -self._size :]
        at = (self.end - block.shape[-1]) % self._size
        head = min(block.shape[-1], self._size - at)
        self._data[..., at : at + head] = block[..., :head]
        self._data[..., : block.shape[-1] - head] = block[..., head:]

    def overwrite(self, start: int, block: NDArray[Item], row: int | slice = slice(None)) -> None:
        """Put a block in place of the columns from `start`, as far as it has those."""
        first, last = max(start, self.end - self._size, 0), min(start + block.shape[-1], self.end)
        if first < last:
            at = np.arange(first, last) % self._size
            self._data[row][..., at] = block[..., first - start : last - start]

    def skip(self, count: int) -> None:
        """Move on by `count` columns of `fill`."""
        kept = min(count, self._size)
        self.end += count - kept
        self.write(np.full((*self._data.shape[:-1], kept), self._fill, self._data.dtype))

    def read(self, start: int, stop: int, row: int | slice = slice(None)) -> NDArray[Item]:
        """A copy of columns `start` to `stop`, of one row or of all."""
        if self._strict and max(start, 0) < min(stop, oldest := self.end - self._size):
            raise OverwrittenError(f"column {start} is asked for, and the oldest kept is {oldest}")
        data = self._data[row]
        first, last = max(start, self.end - self._size, 0), min(stop, self.end)
        at = first % self._size
        if first == start <= last == stop and at + stop - start <= self._size:
            return data[..., at : at + stop - start].copy()
        out = np.full((*data.shape[:-1], max(0, stop - start)), self._fill, data.dtype)
        if first < last:
            kept = out[..., first - start : last - start]
            head = min(last - first, self._size - at)
            kept[..., :head] = data[..., at : at + head]
            kept[..., head:] = data[..., : last - first - head]
        return out
