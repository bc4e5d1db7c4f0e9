"""A command's workers: the pool, and the command's own process whenever it would only wait."""

import math
import os
from concurrent.futures import Future
from typing import TYPE_CHECKING

import psutil

from micpick_models.errors import ModelError
from micpick_server.jobs.job import AnyJob, Needs, Priority, Result
from micpick_server.jobs.process import process
from micpick_server.workers.pool import Pool, Seat

if TYPE_CHECKING:
    from micpick_models.built_in import BuiltIn

_MOST_PROCESSES = 3  # the front end, which stays in the first, is a quarter of the work
# A recording under the first is done before other processes have loaded their models. The second is
# about the audio of one window: revisers beyond the number of windows would idle.
_SHORT_S, _WINDOW_S = 60, 35
# Each loads a model of its own, and Whisper small's process takes about 750 MB. The rest is a
# margin: with less the machine may swap, and with more, cores go unused.
_MOST_REVISERS, _REVISER_BYTES = 16, 1200 << 20


def usable_processes(seconds: float, revising: bool) -> int:
    """For a recording of that length. A short one is done before others would have started."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    fitting = min(psutil.virtual_memory().available // _REVISER_BYTES, _MOST_REVISERS)
    wanted = min(fitting, math.ceil(seconds / _WINDOW_S)) if revising else _MOST_PROCESSES
    return max(min(cores or 1, wanted if revising or seconds > _SHORT_S else 1), 1)


class CommandWorkers:
    """Set `built_in` before the first result is asked for; the others load theirs meanwhile."""

    built_in: "BuiltIn"

    def __init__(self, needs: Needs, others: int) -> None:
        self._pool = Pool([Seat(needs, frozenset(Priority)) for _ in range(others)])

    def submit(self, job: AnyJob) -> "Future[Result]":
        return self._pool.submit(job, job.upload_priority)

    def result(self, job: AnyJob, submitted: "Future[Result]") -> Result:
        """What the others have failed at is done here, where an error shows its cause."""
        # With a window in hand it would read no further, and the others would run out of turns.
        kinds = [kind for kind in Priority if kind <= job.upload_priority]
        while not submitted.done() and (ticket := self._pool.take(kinds)):
            ticket.set_result(result := self._do(ticket.job))
            if ticket is submitted:
                return result
        return self._do(job) if submitted.result().error else submitted.result()

    def close(self) -> None:
        self._pool.close()

    def _do(self, job: AnyJob) -> Result:
        try:
            return process(job, self.built_in)
        except ModelError as error:
            return Result(error=str(error))
