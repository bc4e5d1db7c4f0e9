"""Threads in which the store is used, so that one kind of work does not wait for another."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Protocol, TypeVar

from micpick_server.errors import StoreError
from micpick_server.store.backend import Backend

Value = TypeVar("Value")

# Before the store counts as failed. Less takes a slow commit for an outage; more holds up a room's
# events for longer. The second is for work that rightly takes long.
PATIENCE_S, LONG_PATIENCE_S = 4.0, 300.0
READERS = 4  # more lets a quick read pass more slow ones, and takes more connections
_SLOW_S = 1.0  # an answer that takes longer is a sign of trouble, and resets `steady_s`
_RETRY_S = 0.5  # between probes in an outage. More keeps events in memory after it is over


class _NoAnswerError(StoreError):
    pass


class Lane:
    """Does its jobs in the order in which they come.

    Once PostgreSQL has failed to answer one, all fail at once until it is found to answer again.

    Args:
        backend: Gives the connection for one job.
        main: A lane whose outages hold for this one too, though not the other way round.
    """

    def __init__(
        self, name: str, threads: int, backend: Callable[[], Backend], main: "Lane | None" = None
    ) -> None:
        self._backend, self._main = backend, main or self
        self._threads, self._free = ThreadPoolExecutor(threads, name), asyncio.Semaphore(threads)
        self._busy: set[Backend] = set()
        self._outage: tuple[str, asyncio.Task[None]] | None = None
        self._troubled_at = -math.inf
        self._followers: list[Lane] = []
        if main:
            main._followers.append(self)

    @property
    def steady_s(self) -> float:
        """For how long it has answered promptly."""
        return 0 if self._outage else time.monotonic() - self._troubled_at

    async def run(
        self,
        work: Callable[[Backend], Value],
        begin: str | None = None,
        patience_s: float = PATIENCE_S,
    ) -> Value:
        """In one transaction, if there is a statement to `begin` it."""
        self._check()
        async with self._free:
            self._check()
            try:
                return await self._run(work, begin, patience_s)
            except _NoAnswerError as error:
                self._outage = self._outage or (str(error), asyncio.create_task(self._probe()))
                raise

    async def close(self) -> None:
        self._end_outage()
        self._threads.shutdown(wait=False, cancel_futures=True)
        for backend in list(self._busy):
            backend.sever()
        await asyncio.to_thread(self._threads.shutdown)

    def _check(self) -> None:
        if outage := self._main._outage or self._outage:
            raise StoreError(outage[0])

    def _end_outage(self) -> None:
        if self._outage:
            self._outage[1].cancel()
            self._outage, self._troubled_at = None, time.monotonic()

    async def _probe(self) -> None:
        while True:
            with suppress(StoreError):
                await self._run(lambda backend: backend.execute("SELECT 1"), None, PATIENCE_S)
                break
            await asyncio.sleep(_RETRY_S)
        for lane in (self, *self._followers):
            lane._end_outage()

    async def _run(
        self, work: Callable[[Backend], Value], begin: str | None, patience_s: float
    ) -> Value:
        started, backend = time.monotonic(), self._backend()
        try:
            job = self._threads.submit(self._transact, backend, work, begin, patience_s)
        except RuntimeError:
            raise StoreError(f"cannot use {backend.name}: the service is stopping") from None
        try:
            # A frozen server enforces no timeout of its own.
            async with asyncio.timeout(patience_s if backend.may_freeze else None):
                return await asyncio.wrap_future(job)
        except TimeoutError:
            if job.running():
                backend.sever()
            raise _NoAnswerError(
                f"cannot use {backend.name}: it has not answered in {patience_s:.0f} s"
            ) from None
        finally:
            if patience_s <= PATIENCE_S and time.monotonic() - started > _SLOW_S:
                self._troubled_at = time.monotonic()

    def _transact(
        self,
        backend: Backend,
        work: Callable[[Backend], Value],
        begin: str | None,
        patience_s: float,
    ) -> Value:
        self._busy.add(backend)
        try:
            backend.connect(patience_s)
            if begin is None:
                return work(backend)
            backend.execute(begin)
            value = work(backend)
            backend.execute("COMMIT")
        except BaseException as error:
            with suppress(Exception):
                backend.execute("ROLLBACK")
            if not isinstance(error, backend.errors):
                raise
            kind = _NoAnswerError if backend.recover() else StoreError
            raise kind(f"cannot use {backend.name}: {' '.join(str(error).split())}") from error
        finally:
            self._busy.discard(backend)
            backend.release()
        return value


class Lanes(Protocol):
    """All the connections of a service to one store.

    Attributes:
        backend: The writer's.
        writer: For what the rooms wait for. Nothing long may be done in it.
        readers: They never hold up the writer.
        chores: For the steps of a long change. The writer's, where only one can write at a time.
    """

    @property
    def backend(self) -> Backend: ...

    writer: Lane
    readers: Lane
    chores: Lane

    async def rest(self) -> None:
        """Between two steps of a chore."""

    async def drop_deleted_terms(self) -> None:
        """From the search index."""

    async def overwrite(self, table: str, note: str) -> bool:
        """Try to rid the files of what was deleted before that key of `meta` was last written.

        False if others were in the way.
        """

    async def close(self) -> None: ...
