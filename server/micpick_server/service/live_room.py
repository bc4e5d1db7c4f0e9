"""A live room: the core, with sources on one side and workers and subscribers on the other."""

import asyncio
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from micpick_client.events import LevelsEvent, NoticeEvent
from micpick_client.schemas import Channel, Controls, Meeting, Utterance
from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.spectra import FRAMES_PER_S
from micpick_models import conditions
from micpick_server.config.service import Settings
from micpick_server.engine import status
from micpick_server.engine.room import Room
from micpick_server.errors import ConflictError, MicpickError
from micpick_server.service.announcer import Announcer
from micpick_server.service.checkpoint import ALL_CONTROLS, Checkpoint, restore_written
from micpick_server.service.connection import DeviceConnection
from micpick_server.service.corrections import Corrections
from micpick_server.service.dispatcher import Dispatcher
from micpick_server.service.intake import Intake
from micpick_server.service.journal import Journal
from micpick_server.service.listening import Listening
from micpick_server.service.meetings import INTERRUPTED, Meetings
from micpick_server.service.metrics import Metrics
from micpick_server.service.output_streams import OutputStreams
from micpick_server.service.pipeline import Pipeline
from micpick_server.service.presence import Presence
from micpick_server.service.recorders import Recorders
from micpick_server.service.room_log import RoomLog
from micpick_server.service.sessions import Sessions, expected
from micpick_server.service.speakers import Speakers
from micpick_server.service.words import RoomWords
from micpick_server.speakers.embeddings import Known
from micpick_server.store.announced import AnnouncedMark
from micpick_server.store.history import History
from micpick_server.store.recordings import RecordingFolder
from micpick_server.store.registry import RoomState
from micpick_server.transcription.transcriber import Transcriber
from micpick_server.workers import Workers

# To wake for each frame costs more than to analyse it, so audio is read in batches, which are
# longer in silence.
_TICK_S = 0.2  # between `levels` events; talk takes longer than this to count as such
_DOZE_S = 0.5  # in a silent room that nobody follows. A pause or a mute can be this much early
_DOZE_AFTER_S = 3  # of silence: longer than the pauses of a conversation
_CHECKPOINT_EVERY_S = 30  # with no event: what a crash adds to a gap, against writes to the disk
_LAST_WORD_S = 2  # of the time for closing, to store what could not be done in the rest


class LiveRoom:
    """Attributes:
    used: When it was last asked for.
    playing: Its `files` are being played into it, so no device may join.
    closed: Why it has closed, once it has.
    """

    def __init__(
        self,
        name: str,
        settings: Settings,
        state: RoomState,
        checkpoint: Checkpoint,
        history: History,
        recordings: RecordingFolder,
        workers: Workers,
        metrics: Metrics,
        known: Known,
    ) -> None:
        self.name, self._service, self._metrics = name, settings, metrics
        self.log = RoomLog(__name__, name)
        self.settings, self._checkpoint = settings.room(name), checkpoint
        start_s = min([state.timeline_s, *expected(checkpoint.sessions).values()])
        self.core = Room(self.settings, settings.limits.channels, max(start_s, 0))
        self.core.may_wait = False
        self.core.roster.controls = ALL_CONTROLS.validate_json(state.controls)
        backlog, mark = settings.limits.subscriber_backlog, AnnouncedMark(settings.data_dir, name)
        self.journal = Journal(history, state.seq, self._state, backlog, mark)
        self.output = OutputStreams(backlog)
        transcriber = self.transcriber = Transcriber(self.core.policy)
        self.words = RoomWords(self.core.policy, history)
        self.speakers = Speakers(
            name, settings, self.journal, known, state.speakers, transcriber.forget_speakers
        )
        self.corrections = Corrections(name, self.journal, self.speakers)
        self.recorders = Recorders(recordings, self._recording_stopped)
        self.announcer = Announcer(
            self.journal, self.speakers, self.corrections, self.recorders, metrics
        )
        self.intake = Intake(self, self.core, state.timeline_s, transcriber.job_for)
        self.connections = self.intake.connections
        self.sessions, self.meetings = Sessions(self, checkpoint.sessions), Meetings(self)
        self.listening = Listening(self, checkpoint)
        self.presence = Presence(name, self.intake, self.journal, checkpoint)
        self.pipeline = Pipeline(
            transcriber, workers, self.announcer, self.meetings.spans.origin_of, self._transcribed
        )
        self.revising = self.pipeline.revising
        self.used = time.monotonic()
        self.playing = False
        self.closed: str | None = None
        self._stopped_cards: list[str] = []
        self._audio_s = metrics.audio.labels(name)
        self._status = status.Status(self.core, conditions.noise_types(settings.model_dir))
        self._dispatcher = Dispatcher(self, self._status, metrics)
        self._waiters: list[asyncio.Future[None]] = []
        self._tasks: set[asyncio.Task[None]] = set()
        for loop in (self.journal.run(), self.pipeline.run(), self.revising.run()):
            self.spawn(loop)

    async def load(self) -> None:
        """Go on from where the room's last owner stopped."""
        checkpoint = self._checkpoint
        if checkpoint.time is not None:
            self.intake.clock.set(checkpoint.written_s, checkpoint.time)
        await restore_written(self.transcriber.written, checkpoint, self.journal.history)
        self.sessions.expect()
        await self.words.load()
        await self.meetings.load()
        self.listening.load()
        self.presence.load()
        await self.journal.recall()
        if self.journal.lost:
            count = self.journal.lost
            self.notify("events-lost", f"{count} events were announced, but never stored.")
        for device in [None] if self.journal.lost else checkpoint.unkept:
            self.report_gap(device, checkpoint.written_s, None)
        await self.journal.settled()
        self.spawn(self._tick())

    @property
    def idle(self) -> bool:
        busy = self.connections or self.pipeline or self.journal.subscribers or self.output
        working = self.meetings.tasks.running or self.revising.has() or self.sessions
        return not (busy or working or self.playing or self.journal.failing)

    @property
    def only_watched(self) -> bool:
        """Nothing has ever happened in it, and the settings do not name it. It may be a typo."""
        return not (self.journal.seq or self.connections or self.name in self._service.rooms)

    @property
    def batch_s(self) -> float:
        """How much audio may gather before it is heard. Each wake costs, whatever it brings."""
        if self.output:
            return 0
        if self.core.silent_s <= _DOZE_AFTER_S:
            return STEP_FRAMES / FRAMES_PER_S
        return _TICK_S if self.journal.subscribers or self.journal.followers else _DOZE_S

    @property
    def jobs_in_hand(self) -> int:
        return len(self.pipeline)

    def channels(self) -> list[Channel]:
        troubles = {name: each.trouble for name, each in self.connections.items()}
        return self.presence.describe(self._status.describe(troubles))

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run `work` for as long as the room is open. If it fails, the room closes."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)

    def _task_ended(self, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            trace = not isinstance(error, MicpickError) and error
            self.log.error("it closes: %s", error, exc_info=trace)
            self.abandon("the room was closed; reconnect")

    def connect(
        self, name: str, channels: list[str], rate: int, remote: bool, after_s: float = 0
    ) -> DeviceConnection:
        if self.closed:
            raise MicpickError(self.closed)
        if self.playing:
            raise ConflictError(f"the room {self.name!r} is playing its `files`; try later")
        return self.intake.connect(name, channels, rate, remote, after_s)

    def before_audio(self, seconds: float) -> None:
        self._dispatcher.order()
        self._audio_s.inc(seconds)

    def dispatch(self) -> None:
        """Send on whatever the core has made."""
        self.transcriber.recording = self.recorders.live
        self._dispatcher.dispatch()
        self._wake()

    def disconnected(self, connection: DeviceConnection) -> None:
        self.presence.disconnected(connection)

    def notify(self, code: str, message: str) -> None:
        self.journal.post(NoticeEvent(code=code, message=message), None)

    def report_gap(self, device: str | None, start_s: float, end_s: float | None) -> None:
        """Nothing is missing where the room did not listen."""
        for start, end in self.listening.heard_parts(start_s, start_s if end_s is None else end_s):
            for gap in self.meetings.spans.gaps(device, start, None if end_s is None else end):
                self.journal.post(gap, gap.meeting)

    async def control(self, channel: str, changes: dict[str, Any]) -> Controls:
        changed = self.presence.control(channel, changes)
        self.dispatch()
        await self.journal.settled()
        return changed

    async def moved(self) -> None:
        """Wait until the timeline has advanced or a job has finished."""
        self._waiters.append(waiter := asyncio.get_running_loop().create_future())
        await waiter

    def written_s(self, device: str | None = None) -> float:
        """Every line that starts before this has been posted, of the audio that has come."""
        return min(self.intake.settled_s(device), self.pipeline.earliest_s)

    async def heard(self, until_s: float, patience_s: float | None) -> bool:
        """Wait for the lines up to a cut. False if audio from before it is still to come."""
        self.dispatch()
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                while not (self.intake.has_heard(until_s) or self.closed):
                    await self.moved()
        all_heard = self.intake.has_heard(until_s)
        await self.settled()
        return all_heard

    async def settled(self) -> None:
        """Wait until all events so far are announced, and the utterances that have been cut."""
        submitted = self.pipeline.submitted
        while self.pipeline.finished < submitted and not self.closed:
            await self.moved()
        await self.journal.settled()

    async def close(self, reason: str, patience_s: float) -> None:
        """Finish, announce and revise open utterances, then let everyone go."""
        self._stopped_cards = [name for name in self._unkept if not self.connections[name].remote]
        for connection in list(self.connections.values()):
            connection.close(reason)
        self.playing, tasks = True, self.meetings.tasks
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s - _LAST_WORD_S):
                await asyncio.gather(*(tasks.cancel(each, INTERRUPTED) for each in tasks.running))
                await self.settled()
                await self.revising.finish()
        if count := len(self.pipeline):
            self.log.error("%d utterances were not transcribed in time", count)
        for notice in self.revising.give_up(reason):
            self.notify(notice.code, notice.message)
        if self.sessions or self._stopped_cards or self.journal.failing:
            self.journal.save()
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_WORD_S):
                await self.journal.settled()
        self.abandon(reason)

    def abandon(self, reason: str) -> None:
        self.closed = reason
        for connection in self.connections.values():
            connection.ended.set_result(reason)
        self.connections.clear()
        for task in self._tasks:
            task.cancel()
        self.recorders.abandon()
        self.journal.close(reason)
        self.output.close(reason)
        self._wake()

    def pass_time(self, until_s: float) -> None:
        """Move the timeline on, unless the room's own talk has a use for it."""
        in_use = self.connections or self.meetings.current_id
        if not in_use:
            self.intake.make_way(until_s)

    def _recording_stopped(self, meeting: Meeting, why: str) -> None:
        message = f"The recording has stopped: {why}. The transcript goes on."
        if meeting.uploaded and (running := self.meetings.tasks.running.get(meeting.id)):
            running.task.warnings.append(message)
        if not self.closed:
            self.notify("recording-stopped", message)
            self.spawn(self.meetings.recording_stopped(meeting.id))

    def _wake(self) -> None:
        waiters, self._waiters = self._waiters, []
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(None)

    def _transcribed(self, utterances: list[Utterance]) -> None:
        for utterance in utterances:
            self._metrics.utterances.labels(self.name).inc()
            self._status.count_win(utterance.channel)
        self._wake()

    @property
    def _unkept(self) -> list[str]:
        return [n for n, c in self.connections.items() if not (c.place.counted or self.playing)]

    def _state(self) -> tuple[float, str, str]:
        clock, now_s = self.intake.clock, self.core.now_s
        checkpoint = Checkpoint(
            written_s=(written_s := min(self.written_s(), now_s)),
            time=clock.time_of(written_s) if clock.is_set else None,
            sessions=self.sessions.checkpoint(),
            unkept=self._stopped_cards or self._unkept,
            saved=time.time(),
            channels=self.presence.known,
            pauses_s=self.listening.pauses_s,
            listening=self.listening.announced,
        )
        controls = ALL_CONTROLS.dump_json(self.core.roster.controls).decode()
        return max(now_s, self.intake.reached_s), controls, checkpoint.model_dump_json()

    async def _tick(self) -> None:
        saved_at = time.monotonic()
        while True:
            await asyncio.sleep(tick_s := max(self.batch_s, _TICK_S))
            # Counted in ticks: time that the event loop itself loses is not a device's fault.
            for connection in [] if self.playing else list(self.connections.values()):
                connection.watch(tick_s, self._service.stall_s)
            self.dispatch()
            self.presence.watch()
            if not self.playing:
                self.sessions.tidy()
            if self.connections and time.monotonic() - saved_at > _CHECKPOINT_EVERY_S:
                saved_at = time.monotonic()
                self.journal.save()
            self.pipeline.watch_load(
                not self.playing
                and any(connection.pace.live for connection in self.connections.values())
            )
            if not (self.connections or self.pipeline):
                self.revising.hurry()
            if self.core.silent_s > status.SNIFFED_S:
                self._status.sniff()
            if self.connections and self.journal.subscribers:
                levels = {
                    c.name: status.level_db(self.core, c) for c in self.core.timeline.channels
                }
                self.journal.flash(LevelsEvent(at=self.core.now_s, levels_db=levels))
