"""The recordings that a room is making. Files are written in a thread, and never waited for."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from micpick_client.schemas import Meeting
from micpick_dsp.types import to_samples
from micpick_server.engine.output import OnAir
from micpick_server.store.recordings import RecordingFolder, RecordingWriter
from micpick_server.transcription.lines import TurnSound

_BATCH = to_samples(0.5)  # of the stream: what a crash may cost, against a write for each frame
_MOST_WAITING = 240  # writes, before a disk that does not answer is given up


class _Recorder:
    def __init__(
        self, folder: RecordingFolder, meeting: Meeting, on_failure: Callable[[str], None]
    ) -> None:
        self._thread, self._zero = ThreadPoolExecutor(1, "recording"), to_samples(meeting.start)
        self._writer = self._thread.submit(RecordingWriter, folder, meeting.id)
        self._loop, self._on_failure = asyncio.get_running_loop(), on_failure
        self._held: list[OnAir] = []
        self.uploaded = meeting.uploaded
        self._begun = self._done = 0
        self._failed = False
        self.latest = self._submit(lambda _: None)

    def stream(self, piece: OnAir) -> None:
        if self._held and self._held[-1].start + len(self._held[-1].audio) != piece.start:
            self.flush()
        self._held.append(piece)
        if piece.start + len(piece.audio) - self._held[0].start >= _BATCH:
            self.flush()

    def turn(self, sound: TurnSound) -> None:
        turn = sound.note.turn

        def write(writer: RecordingWriter) -> None:
            writer.turn(to_samples(turn.start) - self._zero, sound.won, turn.channel)
            writer.keep(sound.note.model_dump_json().encode(), sound.signal)

        self.flush()
        self._submit(write)

    def close(self) -> "Future[None]":
        self.flush()
        closed = self._thread.submit(self._close)
        self._thread.shutdown(wait=False)
        return closed

    def _close(self) -> None:
        with suppress(OSError):
            self._writer.result().close()

    def flush(self) -> None:
        if self._held:
            start, audio = self._held[0].start, np.concatenate([x.audio for x in self._held])
            self._held = []
            self._submit(lambda writer: writer.stream(start - self._zero, audio))

    def _submit(self, work: Callable[[RecordingWriter], None]) -> "Future[None]":
        def write() -> None:
            try:
                if not self._failed:
                    work(self._writer.result())
            except OSError as error:
                self._fail(error.strerror or str(error))
            self._done += 1

        self._begun += 1
        if self._begun - self._done > _MOST_WAITING and not self._failed:
            self._fail("the disk is too slow")
        self.latest = self._thread.submit(write)
        return self.latest

    def _fail(self, why: str) -> None:
        self._failed = True
        with suppress(RuntimeError):  # the service has stopped
            self._loop.call_soon_threadsafe(self._on_failure, why)


class Recorders:
    """By meeting. What comes for one that is not being recorded is passed over.

    Args:
        on_failure: Is given a meeting whose recording has had to stop, and why.
    """

    def __init__(self, folder: RecordingFolder, on_failure: Callable[[Meeting, str], None]) -> None:
        self.folder, self._on_failure = folder, on_failure
        self.running: dict[str, _Recorder] = {}

    @property
    def live(self) -> bool:
        """Some of the room's own talk is being recorded."""
        return any(not each.uploaded for each in self.running.values())

    async def start(self, meeting: Meeting) -> None:
        """Or go on with its recording."""

        def failed(why: str) -> None:
            if recorder := self.running.pop(meeting.id, None):
                recorder.close()
            self._on_failure(meeting, why)

        self.running[meeting.id] = _Recorder(self.folder, meeting, failed)
        await self.written(meeting.id)

    def stream(self, meeting: str | None, piece: OnAir) -> None:
        if meeting in self.running:
            self.running[meeting].stream(piece)

    def turn(self, sound: TurnSound) -> None:
        if sound.origin.meeting in self.running:
            self.running[sound.origin.meeting].turn(sound)

    async def written(self, meeting: str) -> None:
        """Wait for the disk."""
        if meeting in self.running:
            self.running[meeting].flush()
            await asyncio.shield(asyncio.wrap_future(self.running[meeting].latest))

    async def stop(self, meeting: str) -> None:
        if recorder := self.running.pop(meeting, None):
            await asyncio.shield(asyncio.wrap_future(recorder.close()))

    def abandon(self) -> None:
        while self.running:
            self.running.popitem()[1].close()
