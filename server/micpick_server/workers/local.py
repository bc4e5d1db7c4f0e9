"""Worker processes on this machine."""

import asyncio
import logging
import os
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable, Sequence
from contextlib import suppress

import psutil

from micpick_server.config.room_settings import RoomSettings
from micpick_server.config.service import Settings
from micpick_server.errors import JobError
from micpick_server.jobs.job import Job, Needs, Result

log = logging.getLogger(__name__)

_ATTEMPTS = 3
_PIECE = 1 << 18
_PATIENCE_S, _FROZEN_S = 300, 6


def needs_of(settings: Settings, rooms: Sequence[RoomSettings]) -> Needs:
    return Needs(
        models=settings.models,
        speakers=any(room.speakers for room in rooms),
        recognizers=[*dict.fromkeys((room.recognizer, room.options) for room in rooms)],
    )


def worker_command(needs: Needs) -> list[str]:
    return [sys.executable, "-P", "-m", "micpick_server.jobs.child", needs.model_dump_json()]


def worker_environment() -> dict[str, str]:
    return {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | dict(os.environ)


async def _end_if_frozen(process: Process) -> None:
    """A job may be slow on a busy machine, but never gets no processor time at all."""
    used_s, idle = -1.0, 0
    with suppress(psutil.Error, ProcessLookupError):
        while idle < _FROZEN_S:
            await asyncio.sleep(1)
            own = psutil.Process(process.pid)
            # On Windows a virtual environment's Python only starts the real one.
            family = [own, *own.children()] if sys.platform == "win32" else [own]
            before, used_s = used_s, sum(sum(each.cpu_times()[:2]) for each in family)
            idle = (idle + 1) * (used_s == before)
        log.warning("a worker has stood still for %d s", _FROZEN_S)
        process.kill()


async def _tell_if(unwanted: asyncio.Event, pipe: asyncio.StreamWriter) -> None:
    await unwanted.wait()
    pipe.write(bytes(4))


class LocalWorkers:
    stoppable = True

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._processes: set[Process] = set()
        self._free: asyncio.Queue[Process | None] = asyncio.Queue(settings.workers)
        self._turn = asyncio.Semaphore(settings.workers)
        self._tasks: set[asyncio.Task[Result]] = set()
        self.ready = False

    @property
    def depth(self) -> int:
        return len(self._tasks)

    @property
    def idle(self) -> bool:
        return self.depth < self._settings.workers

    async def start(self) -> None:
        for process in await asyncio.gather(
            *(self._spawn() for _ in range(self._settings.workers))
        ):
            self._free.put_nowait(process)

    async def run(self, job: Job) -> Result:
        return await self.run_packed(job.pack)

    async def run_packed(self, pack: Callable[[], bytes]) -> Result:
        """`pack` is called once a worker is free, so that jobs do not wait in two copies."""
        task = asyncio.create_task(self._run(pack, unwanted := asyncio.Event()))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        try:
            # Abandoned halfway, a job would leave its result in the pipe for the next.
            return await asyncio.shield(task)
        finally:
            unwanted.set()

    async def stop(self) -> None:
        self.ready = False
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*map(self._end, list(self._processes)))

    async def _run(self, pack: Callable[[], bytes], unwanted: asyncio.Event) -> Result:
        async with self._turn:
            if unwanted.is_set():
                return Result(error="it is no longer wanted")
            data, process = pack(), self._free.get_nowait()
            try:
                for _ in range(_ATTEMPTS):
                    try:
                        process = process or await self._spawn()
                        watch = asyncio.create_task(_end_if_frozen(process))
                        try:
                            return await self._exchange(process, data, unwanted)
                        finally:
                            watch.cancel()
                    except (OSError, EOFError, JobError) as error:
                        log.warning("a worker failed (%r); starting another", error)
                        if process is not None:
                            await self._end(process)
                        process = None
                self.ready = bool(self._processes)
                return Result(error=f"{_ATTEMPTS} workers in a row died on it")
            finally:
                self._free.put_nowait(process)

    async def _spawn(self) -> Process:
        needs = needs_of(self._settings, self._settings.all_rooms)
        process = await asyncio.create_subprocess_exec(
            *worker_command(needs), stdin=PIPE, stdout=PIPE, env=worker_environment()
        )
        self._processes.add(process)
        try:
            error = (await self._result(process)).error
        except (OSError, EOFError):
            error = "a worker died while it loaded the models"
        if error:
            await self._end(process)
            raise JobError(error)
        self.ready = True
        return process

    async def _exchange(self, process: Process, data: bytes, unwanted: asyncio.Event) -> Result:
        assert process.stdin is not None
        async with asyncio.timeout(_PATIENCE_S):
            process.stdin.write(len(data).to_bytes(4, "little"))
            # In pieces, or the pipe's buffer would hold one more copy of all of it.
            for start in range(0, len(data), _PIECE):
                process.stdin.write(data[start : start + _PIECE])
                await process.stdin.drain()
            telling = asyncio.create_task(_tell_if(unwanted, process.stdin))
            try:
                return await self._result(process)
            finally:
                telling.cancel()

    @staticmethod
    async def _result(process: Process) -> Result:
        """With no time limit: at its start a worker may have gigabytes of a model to download."""
        assert process.stdout is not None
        size = int.from_bytes(await process.stdout.readexactly(4), "little")
        return Result.model_validate_json(await process.stdout.readexactly(size))

    async def _end(self, process: Process) -> None:
        self._processes.discard(process)
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
