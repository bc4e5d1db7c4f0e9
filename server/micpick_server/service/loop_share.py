"""Long work on the event loop, which takes turns with the rooms."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import TypeVar

Item = TypeVar("Item")

# It must really sleep, or the rooms' threads would seldom get the interpreter; the longer, the
# slower the work is.
_TURN_S, _PAUSE_S = 0.002, 0.001


class LoopShare:
    def __init__(self) -> None:
        self._until = 0.0

    async def give_way(self) -> None:
        """Between two short steps: it pauses if the work has had its turn."""
        if time.monotonic() > self._until:
            await asyncio.sleep(_PAUSE_S)
            self._until = time.monotonic() + _TURN_S


async def taking_turns(items: AsyncIterator[Item]) -> AsyncIterator[Item]:
    share = LoopShare()
    async for item in items:
        await share.give_way()
        yield item
