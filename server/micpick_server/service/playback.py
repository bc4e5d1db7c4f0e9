"""A room's output stream, on its way to the process that plays it to a sound card."""

import asyncio
import json
import os
import sys
from asyncio.subprocess import PIPE, Process
from contextlib import suppress

from micpick_server.errors import DeviceError, LimitError
from micpick_server.service.broadcast import Subscription
from micpick_server.service.live_room import LiveRoom
from micpick_server.sources import player
from micpick_server.sources.soundcard import RETRY_S

_STUCK_S = 10  # for which a player may leave the stream unread
_LAST_SOUND_S = 2  # for a player to play what it has


async def start_playback(room: LiveRoom, wanted: str) -> None:
    """Returns once the card is open, or raises why it is not. Later faults are retried."""
    playback = _Playback(room, wanted)
    room.spawn(playback.run())
    if error := await playback.first_error:
        raise DeviceError(f"the room {room.name!r} cannot use its output_device: {error}")


class _Playback:
    def __init__(self, room: LiveRoom, wanted: str) -> None:
        self._room, self._wanted = room, wanted
        self._known = self._error = ""
        self.first_error: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    async def run(self) -> None:
        try:
            while True:
                try:
                    await self._run_player()
                except (OSError, LimitError) as error:
                    self._fail(f"its player cannot start: {error}")
                await asyncio.sleep(RETRY_S)
        finally:
            if not self.first_error.done():
                self.first_error.set_result("the room closed before the card was open")

    async def _run_player(self) -> None:
        with self._room.output.subscribe(player.STREAM_RATE) as stream:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", player.__name__, self._wanted, self._known),
                stdin=PIPE,
                stdout=PIPE,
                env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | dict(os.environ),
                process_group=0,
            )
            sending = asyncio.create_task(_send(stream, process))
            try:
                assert process.stdout is not None
                async for line in process.stdout:
                    self._take(json.loads(line))
                if not self._error:
                    self._fail("its player has died or stood still")
            finally:
                sending.cancel()
                await _end(process)

    def _take(self, report: player.Report) -> None:
        if "error" in report:
            self._fail(report["error"])
        elif "card" in report:
            name, latency_ms = report["card"]["name"], 1000 * report["latency_s"]
            self._room.log.info("it plays to %s, which buffers %d ms", name, latency_ms)
            if self._wanted.isdecimal():
                self._known = json.dumps(report["card"])
            self._error = ""
            if not self.first_error.done():
                self.first_error.set_result("")
        else:
            count = report["dropouts"]
            self._room.log.warning("the output device had %d dropouts", count)

    def _fail(self, error: str) -> None:
        if not self.first_error.done():
            self.first_error.set_result(error)
        elif error != self._error:
            message = f"The output device is silent: {error}; it will be tried again"
            self._room.notify("device-failed", message)
        self._error = error


async def _send(stream: Subscription[bytes], process: Process) -> None:
    """A player that does not keep up is ended."""
    assert process.stdin is not None
    with suppress(ConnectionError, TimeoutError):
        while (data := await stream.next()) is not None:
            process.stdin.write(data)
            async with asyncio.timeout(_STUCK_S):
                await process.stdin.drain()
    await _end(process)


async def _end(process: Process) -> None:
    assert process.stdin is not None
    process.stdin.close()
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_SOUND_S):
                await process.wait()
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
