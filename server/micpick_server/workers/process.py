"""One worker process, and the pipes to it."""

import os
import sys
import time
from contextlib import suppress
from subprocess import PIPE, Popen
from threading import Lock, Thread
from typing import IO

import psutil

from micpick_server.errors import JobError
from micpick_server.jobs.job import Needs, Result

# A job may be slow on a busy machine, but never gets no processor time at all. The first worker
# of a kind may wait for another to fill the cache, or for a download; its successors need not.
_FROZEN_S, _FROZEN_AT_START_S = 6, 60
# For one that uses the processor and never answers. They are far beyond any real job or first
# download, since to give up early would fail work that is only slow.
_PATIENCE_S, _PATIENCE_AT_START_S = 900, 3600
# Linux's limit for any user. Through the usual 64 kB, a job's audio takes dozens of wake-ups.
_PIPE_BYTES = 1 << 20


def _widen(pipe: IO[bytes] | None) -> None:
    if sys.platform == "linux" and pipe is not None:
        import fcntl

        with suppress(OSError):  # a user may have only so many wide pipes
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


class WorkerProcess:
    """One thread gives it jobs. Any other may `interrupt`, `watch` or `kill` it."""

    def __init__(self, needs: Needs, first: bool) -> None:
        command = [sys.executable, "-P", "-m", "micpick_server.jobs.child", needs.model_dump_json()]
        environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | dict(os.environ)
        # In the terminal's group, Ctrl-C would reach it before it can ignore that.
        self._process = Popen(command, stdin=PIPE, stdout=PIPE, env=environment, process_group=0)
        _widen(self._process.stdin)
        self._writing = Lock()
        self._job: object = None
        self._used_s, self._still_s, self._given_up = -1.0, 0.0, False
        self._deadline = time.monotonic() + (_PATIENCE_AT_START_S if first else _PATIENCE_S)
        self._may_rest_s: float | None = _FROZEN_AT_START_S if first else _FROZEN_S

    @property
    def ended(self) -> bool:
        return self._process.poll() is not None

    def await_start(self) -> None:
        """Raises JobError with what it could not load."""
        try:
            error = self._result().error
        except EOFError:
            fate = "stood still" if self._given_up else "died"
            error = f"a worker {fate} while it loaded the models"
        if error:
            raise JobError(error)

    def send(self, job: object, data: bytes, waits_s: float) -> None:
        """`job` is what `interrupt` will call it. Raises OSError if the process has died."""
        self._still_s, self._deadline = 0, time.monotonic() + _PATIENCE_S
        self._may_rest_s = _FROZEN_S + waits_s
        with self._writing:
            self._job = job
            self._write(data)

    def receive(self) -> Result:
        """Raises EOFError if the process has died."""
        return self._result()

    def interrupt(self, job: object) -> None:
        """Tell it to give up a job, if it is still at that. This never waits."""

        def tell() -> None:
            with self._writing, suppress(OSError, ValueError):
                if self._job is job:
                    self._write(b"")

        Thread(target=tell, daemon=True).start()

    def watch(self, elapsed_s: float) -> bool:
        """False if it has work, and has stood still or taken too long."""
        if (may_rest_s := self._may_rest_s) is None:
            return True
        with suppress(psutil.Error):
            own = psutil.Process(self._process.pid)
            # On Windows a virtual environment's Python only starts the real one. At the start,
            # others convert the networks.
            starting = self._job is None
            family = [own, *own.children()] if sys.platform == "win32" or starting else [own]
            before, self._used_s = self._used_s, sum(sum(p.cpu_times()[:2]) for p in family)
            self._still_s = (self._still_s + elapsed_s) * (self._used_s == before)
        self._given_up = self._still_s >= may_rest_s or time.monotonic() >= self._deadline
        return not self._given_up

    def kill(self) -> None:
        """With any converter that it has started, which may be what stands still."""
        with suppress(psutil.Error):
            for child in [] if self.ended else psutil.Process(self._process.pid).children():
                child.kill()
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with self._writing, suppress(OSError), self._process:
            pass

    def _write(self, data: bytes) -> None:
        assert self._process.stdin is not None
        self._process.stdin.writelines([len(data).to_bytes(4, "little"), data])
        self._process.stdin.flush()

    def _result(self) -> Result:
        assert self._process.stdout is not None
        read = self._process.stdout.read
        size = int.from_bytes(head := read(4), "little")
        if len(head) < 4 or len(data := read(size)) < size:
            raise EOFError("it has ended")
        self._may_rest_s = None
        return Result.model_validate_json(data)
