"""For a command with a whole recording to do: worker processes that take jobs off its hands."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from subprocess import PIPE, Popen

from micpick_server.jobs.job import Job, Needs, Result
from micpick_server.workers.local import worker_command, worker_environment

_MOST_PROCESSES = 3  # the front end, which stays in the first, is a quarter of the work
_JOBS_AHEAD = 6  # for each helper: it must not run dry while the command does a long job itself


def usable_processes() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_PROCESSES)


class _Helper:
    def __init__(self, needs: Needs) -> None:
        self._process = Popen(
            worker_command(needs), stdin=PIPE, stdout=PIPE, env=worker_environment()
        )
        self._started = False

    def run(self, job: Job) -> Result | None:
        """None if the process has died, or never came up."""
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):
            self._started = self._started or not self._result().error
            data = job.pack()
            self._process.stdin.writelines([len(data).to_bytes(4, "little"), data])
            self._process.stdin.flush()
            return self._result()
        return None

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        with suppress(OSError), self._process:
            pass

    def _result(self) -> Result:
        assert self._process.stdout is not None
        read = self._process.stdout.read
        return Result.model_validate_json(read(int.from_bytes(read(4), "little")))


@dataclass
class _Begun:
    job: Job
    offer: "Future[Result | None] | None"
    result: Result | None = None


class Helpers:
    """What no helper has begun, or one has failed at, is done by the command itself."""

    def __init__(self, needs: Needs, count: int) -> None:
        self._all = [_Helper(needs) for _ in range(count)]
        self._free: SimpleQueue[_Helper] = SimpleQueue()
        for helper in self._all:
            self._free.put(helper)
        self._threads = ThreadPoolExecutor(max(count, 1), "helper")
        self._begun: deque[_Begun] = deque()

    @property
    def earliest_s(self) -> float:
        """No utterance that is still to be taken starts before this."""
        return min((each.job.spec.audio_start_s for each in self._begun), default=math.inf)

    def offer(self, job: Job) -> None:
        self._begun.append(_Begun(job, self._threads.submit(self._run, job) if self._all else None))

    def take(
        self, do: Callable[[Job], Result], everything: bool = False
    ) -> Iterator[tuple[Job, Result]]:
        """In the order of the offers, leaving only enough to keep the helpers busy."""
        while len(self._begun) > (0 if everything else _JOBS_AHEAD * len(self._all)):
            first = self._begun[0]
            for each in self._begun:
                if first.offer is None or first.offer.done():
                    break
                if each.offer is not None and each.offer.cancel():
                    each.offer, each.result = None, do(each.job)
            result = first.offer.result() if first.offer else first.result
            self._begun.popleft()
            yield first.job, do(first.job) if result is None or result.error else result

    def close(self) -> None:
        for helper in self._all:
            helper.kill()
        self._threads.shutdown(cancel_futures=True)
        for helper in self._all:
            helper.close()

    def _run(self, job: Job) -> Result | None:
        helper = self._free.get()
        try:
            return helper.run(job)
        finally:
            self._free.put(helper)
