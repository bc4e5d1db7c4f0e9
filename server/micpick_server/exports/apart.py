"""A long document, written by a process of its own.

In a thread it would take the interpreter from the rooms, and the garbage collector would stop them
for as long as it takes to walk all its lines.
"""

import asyncio
import os
import pickle
import sys
from asyncio.subprocess import PIPE
from collections.abc import AsyncIterator
from contextlib import suppress

from micpick_client.schemas import Utterance
from micpick_server.errors import MicpickError
from micpick_server.exports import EXPORTS, Page

MOST_IN_A_THREAD = 300
"""Lines. So many take a tenth of a second, and a process takes half a second to start."""
_CHUNK = 1 << 16  # bytes: what a pipe holds on Linux
_END = b"\n"
_NICENESS = 10  # live rooms go first, yet a download still gets on while they are busy


async def written_apart(
    name: str, page: Page, rest: AsyncIterator[Utterance]
) -> AsyncIterator[bytes]:
    """The export with that name, of the lines that a page has so far and of the rest."""
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=PIPE, stdout=PIPE, start_new_session=True
    )
    try:
        assert process.stdin and process.stdout
        with suppress(ConnectionError):  # its status tells
            process.stdin.write(pickle.dumps((name, page)))
            async for line in rest:
                process.stdin.write(line.model_dump_json(exclude={"ranking"}).encode() + b"\n")
                await process.stdin.drain()
            process.stdin.write(_END)
        while chunk := await process.stdout.read(_CHUNK):
            yield chunk
        if status := await process.wait():
            raise MicpickError(
                f"the process that wrote a long {name} document ended with status {status}, "
                "perhaps for lack of memory; export one meeting, or a span of time"
            )
    finally:
        with suppress(ProcessLookupError):
            process.kill()


def _write() -> None:
    """It ends in silence if the service has gone."""
    if sys.platform != "win32":
        os.nice(_NICENESS)
    with suppress(EOFError, BrokenPipeError):
        name, page = pickle.load(sys.stdin.buffer)
        for line in sys.stdin.buffer:
            if line == _END:
                with open(sys.stdout.fileno(), "wb", closefd=False) as output:
                    output.write(EXPORTS[name].end(page))
                return
            if line.endswith(b"\n"):
                EXPORTS[name].item(Utterance.model_validate_json(line), page)


if __name__ == "__main__":
    _write()
