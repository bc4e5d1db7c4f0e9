"""A signal to stop must not wait for a start, which may take minutes or stand still."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class StoppedError(Exception):
    """A start was given up."""


async def unless_stopped(stopping: asyncio.Event, start: Coroutine[Any, Any, _Value]) -> _Value:
    """Once `stopping` is set, `start` is cancelled, and StoppedError follows its cleaning up."""
    starting, told = asyncio.create_task(start), asyncio.create_task(stopping.wait())
    try:
        await asyncio.wait([starting, told], return_when=asyncio.FIRST_COMPLETED)
    finally:
        told.cancel()
        starting.cancel()
        await asyncio.wait([starting])
    if starting.cancelled():
        raise StoppedError
    return starting.result()
