"""Decorators for inner loops: numba compiles them once, and they release the interpreter lock."""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

from micpick_models.cache import cache_dir

# Read at import. The default, beside the source, is often not writable.
os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_dir() / "numba"))

from numba import njit

_Function = TypeVar("_Function")


def _compiler(**options: Any) -> Callable[[_Function], _Function]:
    return cast(Callable[[_Function], _Function], njit(cache=True, nogil=True, **options))


compiled = _compiler()
compiled_loosely = _compiler(fastmath=True)
"""For sums whose order does not matter."""
inlined = _compiler(inline="always")
compiled_without_counting = _compiler(_nrt=False)
"""For one that allocates nothing: to count references to its arrays doubles the time."""
