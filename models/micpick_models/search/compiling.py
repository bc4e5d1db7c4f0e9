"""Decorators for inner loops: numba compiles them once, and they release the interpreter lock."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

from micpick_models.cache import cache_dir

# Read at import. The default, beside the source, is often not writable.
os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_dir() / "numba"))

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

_Function = TypeVar("_Function")


class _Cache(FunctionCache):
    """numba's own loads the whole compiler first, which takes 0.2 s and 40 MB.

    Machine code that is cached needs only the runtime, and only if it `allocates`. A miss loads the
    compiler as usual.
    """

    allocates = True

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self.allocates:
            rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]


def _compiler(**options: Any) -> Callable[[_Function], _Function]:
    def compile_(function: Any) -> Any:
        dispatcher = njit(nogil=True, **options)(function)
        dispatcher._cache = _Cache(function)  # type: ignore[no-untyped-call]
        dispatcher._cache.allocates = options.get("_nrt", True)
        return dispatcher

    return compile_


compiled = _compiler()
compiled_loosely = _compiler(fastmath=True)
"""For sums whose order does not matter."""
inlined = _compiler(inline="always")
compiled_in_place = _compiler(_nrt=False)
"""For one that allocates nothing, and calls none of numpy's functions on arrays.

To count references to its arrays would double its time. To load the runtime and numba's own numpy
would cost each process a tenth of a second and 30 MB, so the default recognizer has only these.
"""
