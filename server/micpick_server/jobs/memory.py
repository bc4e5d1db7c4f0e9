"""How a process holds its memory. Most of this needs glibc, and does nothing elsewhere."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8  # glibc's numbers


def _tune(option: int, value: int) -> None:
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(option, value)


@contextmanager
def loading_for_good() -> Iterator[None]:
    """What is imported within stays, so the garbage collector never walks it, even at the exit.

    Those walks would be a sixth of a short command's time.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def give_back_freed_memory() -> None:
    """Also the holes between what is in use, such as those that loading a model leaves."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def keep_one_heap() -> None:
    """Each thread would get a heap of its own, and what one has freed no other could use."""
    _tune(_ARENA_MAX, 1)


def keep_freed_memory(large: bool) -> None:
    """An encoder frees megabytes after each layer; given back, every page would fault again.

    A `large` one frees over a hundred, and the faults would be a quarter of its time. Only the
    first heap can hold that much: see `keep_one_heap`.
    """
    _tune(_MMAP_THRESHOLD, 32 << 20)
    _tune(_TRIM_THRESHOLD, 512 << 20 if large else 40 << 20)
    if large:
        _tune(_MMAP_MAX, 0)
