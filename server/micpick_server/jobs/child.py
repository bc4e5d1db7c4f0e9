"""A worker process: jobs on standard input, results on standard output, each after its length.

It ends when its input does, so it outlives neither a stopped service nor a killed one.
"""

import os
import signal
import sys
import time
import traceback
from typing import IO

from micpick_models.errors import ModelError
from micpick_models.recognizer import Recognizer
from micpick_models.recognizers import RECOGNIZERS
from micpick_server.jobs.job import Job, Needs, Result
from micpick_server.jobs.process import process


def main(needs: Needs) -> None:
    # A signal for the whole service must leave it time to finish its open utterances.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # If it is installed, numba imports this to look for a BLAS, which the search does not use.
    sys.modules.setdefault("scipy.linalg", None)  # type: ignore[arg-type]
    try:
        recognizer = Recognizer(*needs.models)
        recognizer.warm_up()
        if needs.speakers:
            _ = recognizer.networks.voiceprinter
        for name, options in needs.recognizers:
            RECOGNIZERS[name].prepare(options)
    except ModelError as error:
        return _send(results, Result(error=str(error)))
    _send(results, Result())
    while size := int.from_bytes(sys.stdin.buffer.read(4), "little"):
        if len(data := sys.stdin.buffer.read(size)) == size:
            _send(results, _attempt(data, recognizer))


def _attempt(data: bytes, recognizer: Recognizer) -> Result:
    started = time.process_time()
    try:
        result = process(Job.unpack(data), recognizer)
    except Exception as error:  # one bad job must not cost the others their worker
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
