"""How a process holds its memory, where the C library is glibc."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8  # glibc's numbers


def _tune(option: int, value: int) -> None:
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(option, value)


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
