"""A service's workers on its own machine."""

import asyncio

from micpick_server.config.policy import Policy
from micpick_server.config.service import Settings
from micpick_server.jobs.job import AnyJob, Priority, Result
from micpick_server.workers import FIRST_TEXT
from micpick_server.workers.pool import Pool, Seat, needs_of


class LocalWorkers:
    """A window cannot be put aside once begun, so revisers are processes of their own.

    They yield to the others, and are started only as they are needed.
    """

    stoppable = True

    def __init__(self, settings: Settings) -> None:
        self._settings, self._pool = settings, Pool([])

    @property
    def ready(self) -> bool:
        return self._pool.ready(Priority.LIVE)

    @property
    def depth(self) -> int:
        return self._pool.depth(*FIRST_TEXT)

    @property
    def idle(self) -> bool:
        return self.depth < self._settings.workers

    async def start(self) -> None:
        settings, rooms = self._settings, [*map(Policy, self._settings.all_rooms)]
        first, revising = (
            needs_of(settings, rooms, *kinds) for kinds in ((True, False), (False, True))
        )
        seats = [Seat(first, FIRST_TEXT) for _ in range(settings.workers)]
        eager = any(room.reviser for room in rooms)
        for number in range(settings.workers):
            seats.append(Seat(revising, frozenset([Priority.REVISION]), eager and not number))
        self._pool = Pool(seats)
        outcomes = map(asyncio.wrap_future, self._pool.started)
        for outcome in await asyncio.gather(*outcomes, return_exceptions=True):
            if outcome is not None:
                raise outcome

    async def run(self, job: AnyJob, priority: Priority = Priority.LIVE) -> Result:
        return await asyncio.wrap_future(self._pool.submit(job, priority))

    async def stop(self) -> None:
        await asyncio.to_thread(self._pool.close)
