"""Work that may block, in a thread beside the event loop, whose workers it uses."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from micpick_server.jobs.job import AnyJob, Result
from micpick_server.workers import Workers

Value = TypeVar("Value")


class LoopBridge:
    """For the thread. Once that is unwanted, each method raises CancelledError."""

    def __init__(self, workers: Workers) -> None:
        self._workers, self._loop = workers, asyncio.get_running_loop()
        self._open: set[Future[Any]] = set()
        self._cancelled = False

    def submit(self, job: AnyJob) -> "Future[Result]":
        return self._begin(self._workers.run(job, job.upload_priority))

    def result(self, job: AnyJob, submitted: "Future[Result]") -> Result:
        return submitted.result()

    def wait(self, work: Coroutine[Any, Any, Value]) -> Value:
        """Has it done on the loop."""
        return self._begin(work).result()

    def check(self) -> None:
        if self._cancelled:
            raise CancelledError

    def cancel(self) -> None:
        self._cancelled = True
        for begun in list(self._open):
            begun.cancel()

    def _begin(self, work: Coroutine[Any, Any, Value]) -> "Future[Value]":
        if self._cancelled:
            work.close()
            raise CancelledError
        self._open.add(begun := asyncio.run_coroutine_threadsafe(work, self._loop))
        begun.add_done_callback(self._open.discard)
        if self._cancelled:
            begun.cancel()
        return begun


async def in_thread(workers: Workers, work: Callable[[LoopBridge], Value]) -> Value:
    """To cancel this stops the thread, and waits for that."""
    # A thread of its own, since it is taken for as long as a recording is.
    bridge, thread = LoopBridge(workers), ThreadPoolExecutor(1, "task")
    done = asyncio.wrap_future(thread.submit(work, bridge))
    thread.shutdown(wait=False)
    try:
        return await asyncio.shield(done)
    finally:
        bridge.cancel()
        await asyncio.gather(done, return_exceptions=True)
