"""Properties that are computed once, and that remember what they cost."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, cast

_Value = TypeVar("_Value")


@dataclass(eq=False)
class Cost:
    """Attributes:
    cpu_s: With that of all the memos that were computed for it.
    reused: The memos that it found already computed.
    """

    cpu_s: float = 0
    computed: list["Cost"] = field(default_factory=list)
    reused: list["Cost"] = field(default_factory=list)

    @property
    def unshared_s(self) -> float:
        """The CPU time that it would have taken had nothing been computed before."""
        needed, waiting = set[Cost](), [self]
        while waiting:
            if (cost := waiting.pop()) not in needed:
                needed.add(cost)
                waiting += [*cost.computed, *cost.reused]
        return sum(each.cpu_s - sum(part.cpu_s for part in each.computed) for each in needed)


class _Open(threading.local):
    cost: Cost | None = None


_open = _Open()


@contextmanager
def measured() -> Iterator[Cost]:
    outer, started = _open.cost, time.thread_time()
    cost = _open.cost = Cost()
    try:
        yield cost
    finally:
        cost.cpu_s, _open.cost = time.thread_time() - started, outer
        if outer is not None:
            outer.computed.append(cost)


class memo(Generic[_Value]):
    """Like `functools.cached_property`. Work that is shared can be charged to each of its users."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, owner: object, kind: type | None = None) -> _Value:
        if self._name not in (kept := vars(owner)):
            with measured() as cost:
                kept[self._name] = self._compute(owner), cost
        elif _open.cost is not None:
            _open.cost.reused.append(kept[self._name][1])
        return cast(_Value, kept[self._name][0])

    def __set__(self, owner: object, value: _Value) -> None:
        vars(owner)[self._name] = value, Cost()
