"""Long work on a room's meetings, which goes on whoever is watching."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from typing import Any

from micpick_client.events import TaskEvent
from micpick_client.schemas import Meeting, Task
from micpick_models.errors import ModelError
from micpick_server.errors import MicpickError, StoreError
from micpick_server.service.journal import Journal

log = logging.getLogger(__name__)

Work = Callable[[Meeting, Task], Coroutine[Any, Any, None]]
"""It keeps the task's progress and warnings up to date, and is cancelled to stop it."""

# Between progress events, and between tries to store a task's end. Shorter ones flood subscribers
# and press a failing store; longer ones make a task seem stuck.
_TELL_EVERY_S, _RETRY_S = 0.5, 2.0
_STOPS_WITHIN_S = 10  # time to clean up, but work that hangs must not hold up whoever stops it


@dataclass
class Running:
    """`over` is set once its outcome is stored, or its room has closed."""

    meeting: str
    task: Task
    work: "asyncio.Task[None]"
    over: asyncio.Event = field(default_factory=asyncio.Event)


class Tasks:
    """One at a time for each meeting.

    Args:
        finish: Stores a meeting's task that is over.
    """

    def __init__(
        self,
        journal: Journal,
        spawn: Callable[[Coroutine[Any, Any, None]], None],
        finish: Callable[[str, Task], Awaitable[None]],
    ) -> None:
        self._journal, self._spawn, self._finish = journal, spawn, finish
        self.running: dict[str, Running] = {}

    def start(self, meeting: Meeting, task: Task, work: Work, held: AsyncExitStack) -> Running:
        """What is `held` is let go once the work has ended."""
        running = Running(meeting.id, task, asyncio.create_task(work(meeting, task)))
        self.running[meeting.id] = running
        self._spawn(self._follow(running, held))
        return running

    async def cancel(self, meeting: str, error: str | None = None) -> None:
        """With an `error`, it has failed."""
        if running := self.running.get(meeting):
            if not (running.work.done() or running.work.cancelling()):
                running.task.error = error
                running.work.cancel()
            with suppress(TimeoutError):
                async with asyncio.timeout(_STOPS_WITHIN_S):
                    await running.over.wait()

    async def _follow(self, running: Running, held: AsyncExitStack) -> None:
        meeting, task, told = running.meeting, running.task, None
        try:
            async with held:
                while not running.work.done():
                    if task != told:
                        told = task.model_copy(update={"warnings": [*task.warnings]})
                        self._journal.flash(TaskEvent(meeting=meeting, task=told))
                    await asyncio.wait([running.work], timeout=_TELL_EVERY_S)
            _conclude(task, running.work)
            while True:
                with suppress(StoreError):
                    await self._finish(meeting, task)
                    break
                await asyncio.sleep(_RETRY_S)
        finally:
            running.work.cancel()
            del self.running[meeting]
            running.over.set()
            self._journal.flash(TaskEvent(meeting=meeting, task=task))


def _conclude(task: Task, work: "asyncio.Task[None]") -> None:
    if work.cancelled():
        task.state = "failed" if task.error else "cancelled"
    elif (error := work.exception()) is None:
        task.state, task.done_s, task.error = "done", task.total_s, None
    else:
        foreseen = isinstance(error, MicpickError | ModelError | OSError)
        log.error("a task (%s) has failed: %s", task.kind, error, exc_info=not foreseen and error)
        task.state = "failed"
        task.error = str(error) if foreseen else "an internal error; the service's log has it"
