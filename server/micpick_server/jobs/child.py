"""A worker process: jobs on standard input, results on standard output, each after its length.

It ends when its input does, so it outlives neither a stopped service nor a killed one. An empty
job tells it to give up the one in hand, whose result is then of no use.
"""

import os
import signal
import sys
import time
import traceback
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import IO

from micpick_models.built_in import BuiltIn
from micpick_models.errors import ModelError
from micpick_models.networks.runtime import stop_runs
from micpick_server.jobs.job import Needs, Result, unpack
from micpick_server.jobs.memory import give_back_freed_memory
from micpick_server.jobs.process import prepared, process

# A tenth of a core that others want. With less, a busy machine would never finish a window.
_NICENESS = 10
_IDLE_S = 30  # with no job, before memory is given back. The next job then faults it in again


def main(needs: Needs) -> None:
    # A signal for the whole service must leave it time to finish its open utterances.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    if needs.yields:
        _yield_to_others()
    try:
        built_in = prepared(needs, decoder=not needs.yields)
        _ = needs.speakers and built_in.networks.voiceprinter
    except ModelError as error:
        return _send(results, Result(error=str(error)))
    give_back_freed_memory()
    _send(results, Result())
    jobs: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_receive, args=(jobs, unwanted := Event()), daemon=True).start()
    while data := _next(jobs):
        _send(results, _attempt(data, built_in, unwanted))
        del data


def _next(jobs: SimpleQueue[bytes]) -> bytes:
    with suppress(Empty):
        return jobs.get(timeout=_IDLE_S)
    give_back_freed_memory()
    return jobs.get()


def _yield_to_others() -> None:
    if sys.platform == "win32":
        import psutil

        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(_NICENESS)


def _receive(jobs: SimpleQueue[bytes], unwanted: Event) -> None:
    read = sys.stdin.buffer.read
    try:
        while len(length := read(4)) == 4:
            if not (size := int.from_bytes(length, "little")):
                unwanted.set()
                stop_runs(True)
            elif len(data := read(size)) == size:
                unwanted.clear()
                stop_runs(False)
                jobs.put(data)
                del data
    finally:
        jobs.put(b"")


def _attempt(data: bytes, built_in: BuiltIn, unwanted: Event) -> Result:
    started = time.process_time()
    try:
        result = process(unpack(data), built_in)
    except ModelError as error:
        return Result(error=str(error))
    except Exception as error:  # one bad job must not cost the others their worker
        if not unwanted.is_set():
            traceback.print_tb(error.__traceback__)
        return Result(error=f"{type(error).__name__}: {error}")
    return result.model_copy(update={"cpu_s": time.process_time() - started})


def _send(results: IO[bytes], result: Result) -> None:
    data = result.model_dump_json().encode()
    try:
        results.write(len(data).to_bytes(4, "little") + data)
        results.flush()
    except BrokenPipeError:
        os._exit(0)


if __name__ == "__main__":
    main(Needs.model_validate_json(sys.argv[1]))
