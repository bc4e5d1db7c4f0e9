"""A live room's reviser: when its windows are begun, and how far behind it is."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress

from micpick_client.events import NoticeEvent
from micpick_server.jobs.job import Priority, Result
from micpick_server.transcription.lines import Transcribed
from micpick_server.transcription.reviser import Reviser, Waiting, Window, not_revised
from micpick_server.workers import Workers

# A shorter wait brings revisions sooner, in more windows, each of which costs about as much.
_LONGEST_WAIT_S = 18
_WINDOWS_AT_ONCE = 4  # more keep more workers busy in a backlog, and each holds its audio
_BEHIND_S = 60  # well above _LONGEST_WAIT_S and a window's work, so that it means overload
_TICK_S = 0.5  # how late a window that is due may begin, against waking in vain


class Revising:
    """Args:
    names: Gives those of a meeting's people.
    announce: Is given each revision, late line and notice, in order.
    """

    def __init__(
        self,
        reviser: Reviser,
        workers: Workers,
        names: Callable[[str | None], list[str]],
        announce: Callable[[Transcribed], Awaitable[None]],
    ) -> None:
        self._reviser, self._workers, self._names = reviser, workers, names
        self._announce = announce
        self._begun: deque[tuple[Window, asyncio.Task[Result]]] = deque()
        self._wake, self._fewer = asyncio.Event(), asyncio.Event()
        self._hurried_at = 0.0
        self._behind = False

    @property
    def behind_s(self) -> float:
        """For how long the oldest turn has waited."""
        return next((time.monotonic() - each.since for each in self._unrevised()), 0)

    def has(self, meeting: str | None = None) -> bool:
        """Whether turns are still to be revised: of that meeting, or else of any."""
        return any(meeting in (None, each.origin.meeting) for each in self._unrevised())

    def wake(self) -> None:
        """Turns may have been added."""
        if self._reviser.waiting:
            self._wake.set()

    def hurry(self) -> None:
        """No more talk is coming that the turns so far could share a window with."""
        if self._reviser.waiting:
            self._hurried_at = time.monotonic()
            self._wake.set()

    async def finish(self, meeting: str | None = None) -> None:
        """Revise what it `has` without waiting for more talk, and wait until that is posted."""
        self.hurry()
        await self._until(lambda: not self.has(meeting))

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._fewer.clear()
            await self._fewer.wait()

    async def forget(self, unwanted: Callable[[Waiting], bool]) -> None:
        """Leave those turns unrevised. A window that is just being announced is waited for."""
        turns: list[Waiting] = []
        for begun in [each for each in self._begun if any(map(unwanted, each[0]))]:
            if begun[1].cancel() or begun is not self._begun[0]:
                self._begun.remove(begun)
                turns += begun[0]
        turns += self._reviser.waiting
        self._reviser.waiting = deque(each for each in turns if not unwanted(each))
        self._fewer.set()
        await self._until(lambda: not any(map(unwanted, self._unrevised())))

    def give_up(self, why: str) -> list[NoticeEvent]:
        """Returns what says so."""
        turns = list(self._unrevised())
        self._reviser.waiting.clear()
        while self._begun:
            self._begun.pop()[1].cancel()
        self._fewer.set()
        return not_revised(turns, why)

    async def run(self) -> None:
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_TICK_S if self.has() else None):
                        await self._wake.wait()
                self._wake.clear()
                while self._begun and self._begun[0][1].done():
                    await self._finish(*self._begun[0])
                self._begin()
                await self._watch()
        finally:
            self.give_up("")

    def _unrevised(self) -> Iterator[Waiting]:
        for window, _ in self._begun:
            yield from window
        yield from self._reviser.waiting

    def _begin(self) -> None:
        reviser, due_at = self._reviser, max(time.monotonic() - _LONGEST_WAIT_S, self._hurried_at)
        while reviser.waiting and len(self._begun) < _WINDOWS_AT_ONCE:
            # Behind another window, a short one would gain nothing by not filling up first.
            since = reviser.waiting[0].since
            due = since <= self._hurried_at or (since <= due_at and not self._begun)
            if (window := reviser.next_window(even_short=due)) is None:
                return
            job = reviser.job_for(window, self._names(window[0].origin.meeting))
            task = asyncio.create_task(self._workers.run(job, Priority.REVISION))
            task.add_done_callback(lambda _: self._wake.set())
            self._begun.append((window, task))

    async def _finish(self, window: Window, task: "asyncio.Task[Result]") -> None:
        for event in self._reviser.take(window, task.result()):
            await self._announce(event)
        if self._begun:
            self._begun.popleft()
        self._fewer.set()

    async def _watch(self) -> None:
        if not self._behind and self.behind_s > _BEHIND_S:
            self._behind = True
            message = "The reviser is over a minute behind. Lines keep their first text for now."
            await self._announce(NoticeEvent(code="revision-behind", message=message))
        elif self._behind and self.behind_s < _BEHIND_S / 2:
            self._behind = False
            message = "The reviser has caught up."
            await self._announce(NoticeEvent(code="revision-caught-up", message=message))
