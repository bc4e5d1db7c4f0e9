"""Jobs done side by side in this process, for a command that has a whole recording to do."""

import math
import os
import sys
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING

from micpick_server.jobs.job import Job, Result
from micpick_server.jobs.memory import keep_freed_memory
from micpick_server.jobs.process import process

if TYPE_CHECKING:
    from micpick_models.recognizer import Recognizer

_MOST_THREADS = 3  # the front end, which has one thread, is a quarter of the work
_SWITCH_S = 2e-4  # a job asks for the interpreter back after each of its many short steps


def usable_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


class JobThreads:
    """They share one set of models, which free the interpreter as they run."""

    def __init__(self, recognizer: "Recognizer", threads: int) -> None:
        keep_freed_memory()
        sys.setswitchinterval(_SWITCH_S)
        self._recognizer, self._pool = recognizer, ThreadPoolExecutor(threads, "job")
        self._most_ahead = 4 * (threads - 1)
        self._begun: deque[tuple[Job, Future[Result]]] = deque()

    @property
    def earliest_s(self) -> float:
        """No utterance that is still to be taken starts before this."""
        return min((job.spec.audio_start_s for job, _ in self._begun), default=math.inf)

    def begin(self, job: Job) -> None:
        self._begun.append((job, self._pool.submit(process, job, self._recognizer)))

    def take(self, everything: bool = False) -> Iterator[tuple[Job, Result]]:
        """In the order in which they were begun, leaving only enough to keep the threads busy."""
        while len(self._begun) > (0 if everything else self._most_ahead):
            job, result = self._begun.popleft()
            yield job, result.result()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
