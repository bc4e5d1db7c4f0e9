"""A recording transcribed by a service's workers, behind its live rooms, and stored nowhere."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress

from micpick_client.schemas import Utterance
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.jobs.job import AnyJob, Result
from micpick_server.sources.recordings import Recordings
from micpick_server.speakers.embeddings import Known
from micpick_server.transcription.recording import RecordingTranscriber
from micpick_server.workers import Workers

_LOOK_S = 0.5


class _Jobs:
    """For a thread beside the event loop."""

    def __init__(self, workers: Workers) -> None:
        self._workers, self._loop = workers, asyncio.get_running_loop()
        self._open: set[Future[Result]] = set()
        self.cancelled = False

    def submit(self, job: AnyJob) -> "Future[Result]":
        work = self._workers.run(job, job.upload_priority)
        self._open.add(submitted := asyncio.run_coroutine_threadsafe(work, self._loop))
        if self.cancelled:
            submitted.cancel()
        return submitted

    def result(self, job: AnyJob, submitted: "Future[Result]") -> Result:
        result = submitted.result()
        self._open.discard(submitted)
        return result

    def cancel(self) -> None:
        self.cancelled = True
        for submitted in list(self._open):
            submitted.cancel()


async def transcribe_upload(
    workers: Workers,
    recordings: Recordings,
    room: Room,
    known: Known,
    unwanted: Callable[[], Awaitable[bool]],
) -> list[Utterance]:
    """In order of start; none once it is `unwanted`. Warnings go to the recordings' notes."""
    jobs = _Jobs(workers)
    transcriber = RecordingTranscriber(room.policy, known, jobs, 0, recordings.notes.add)

    def check() -> None:
        if jobs.cancelled:
            raise CancelledError

    def transcribe() -> list[Utterance]:
        with suppress(CancelledError):
            for product in recordings.play(room, check):
                if isinstance(product, Excerpt):
                    transcriber.add(product)
            transcriber.finish()
            return list(transcriber.release())
        return []

    # A thread of its own, since it is taken for as long as the recording is.
    thread = ThreadPoolExecutor(1, "upload")
    done = asyncio.wrap_future(thread.submit(transcribe))
    thread.shutdown(wait=False)
    try:
        while not (await asyncio.wait([done], timeout=_LOOK_S))[0]:
            if await unwanted():
                jobs.cancel()
        return done.result()
    finally:
        jobs.cancel()
