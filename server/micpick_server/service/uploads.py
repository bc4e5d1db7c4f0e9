"""Recordings transcribed by a service's workers, behind its live rooms."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import timedelta

from micpick_client.events import NoticeEvent
from micpick_client.schemas import Meeting, Task, Utterance
from micpick_dsp.types import RATE, to_samples
from micpick_models.recognizers.loading import fetch
from micpick_server.config.policy import Policy
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.output import OnAir
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.service.hub import Hub
from micpick_server.service.live_room import LiveRoom
from micpick_server.service.threads import LoopBridge, in_thread
from micpick_server.sources.recordings import Recordings
from micpick_server.speakers.embeddings import Known
from micpick_server.transcription.lines import Line, Origin, Transcribed
from micpick_server.transcription.recording import RecordingTranscriber
from micpick_server.transcription.runner import Runner
from micpick_server.transcription.transcriber import Transcriber
from micpick_server.workers import Workers

_LOOK_S = 0.5  # how long an unwanted upload goes on, against asking more often
_RECORDED_AT_ONCE = to_samples(2)  # each batch waits for the event loop; larger ones take memory


async def transcribe_upload(
    workers: Workers,
    recordings: Recordings,
    room: Room,
    known: Known,
    unwanted: Callable[[], Awaitable[bool]],
) -> tuple[list[Utterance], str | None]:
    """Stored nowhere. In order of start, and none once it is `unwanted`; and their language."""

    def transcribe(bridge: LoopBridge) -> tuple[list[Utterance], str | None]:
        transcriber = RecordingTranscriber(room.policy, known, bridge, 0, recordings.notes.add)
        for product in recordings.play(room, bridge.check):
            if isinstance(product, Excerpt):
                transcriber.add(product)
        transcriber.finish()
        return list(transcriber.release()), transcriber.transcriber.language

    done = asyncio.create_task(in_thread(workers, transcribe))
    try:
        while not (await asyncio.wait([done], timeout=_LOOK_S))[0]:
            if await unwanted():
                return [], None
        return done.result()
    finally:
        done.cancel()
        await asyncio.wait([done])


async def fetch_reviser(hub: Hub, policy: Policy) -> None:
    """One that no room of the service uses has not been fetched at its start."""
    if policy.reviser is not None and hub.settings.nats.url is None:
        await asyncio.to_thread(fetch, policy.reviser)


@dataclass(frozen=True)
class Upload:
    """Becomes a meeting, in a room of its own: the live room's talk and controls have no part."""

    hub: Hub
    live: LiveRoom
    recordings: Recordings
    settings: RoomSettings
    record: bool

    async def run(self, meeting: Meeting, task: Task) -> None:
        live = self.live
        await fetch_reviser(self.hub, Policy(self.settings))
        async with self.hub.long_work:
            task.state = "running"
            if self.record:
                await live.recorders.start(meeting)
            try:
                await in_thread(self.hub.workers, lambda bridge: self._play(bridge, meeting, task))
            finally:
                await live.recorders.stop(meeting.id)
        if count := self.settings.speaker_count:
            await live.speakers.complete(meeting.id, count)
        await live.journal.stored("the upload's last lines will be saved once it is back")

    def _play(self, bridge: LoopBridge, meeting: Meeting, task: Task) -> None:
        live, notes, lines = self.live, self.recordings.notes, 0
        room = Room(self.settings, self.hub.settings.limits.channels, meeting.start)
        transcriber = Transcriber(room.policy)
        transcriber.recording = self.record
        room.output.rates = {RATE} if self.record else set()

        def tell(event: Transcribed) -> None:
            nonlocal lines
            lines += isinstance(event, Line)
            if isinstance(event, NoticeEvent):
                notes.add(event.message)
            else:
                bridge.wait(live.announcer.announce(event, transcriber))

        def progress() -> None:
            bridge.check()
            task.done_s = round(max(min(room.now_s, runner.settled_s) - meeting.start, 0), 1)
            task.total_s = max(task.total_s, task.done_s)

        async def record(pieces: list[OnAir]) -> None:
            for piece in pieces:
                live.recorders.stream(meeting.id, piece)
            await live.recorders.written(meeting.id)

        zero = meeting.started - timedelta(seconds=meeting.start)
        origin, held = Origin(meeting.id, zero, uploaded=True), list[OnAir]()
        runner = Runner(
            transcriber, bridge, 1, tell, origin, lambda: live.speakers.names(meeting.id)
        )
        for product in self.recordings.play(room, progress):
            if isinstance(product, Excerpt):
                runner.add(product)
            elif isinstance(product, OnAir):
                held.append(product)
                if product.start - held[0].start > _RECORDED_AT_ONCE:
                    bridge.wait(record(held))
                    held = []
        bridge.wait(record(held))
        runner.finish(progress)
        task.total_s = self.recordings.length_s(room.now_s - meeting.start)
        if not lines:
            notes.add("no speech was found")
