"""A live room: the core, with sources on one side and workers and subscribers on the other."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Coroutine
from contextlib import suppress
from typing import Any

from pydantic import TypeAdapter

from micpick_client.events import LevelsEvent, NoticeEvent, SwitchEvent
from micpick_client.schemas import Channel, Controls, Meeting, Utterance
from micpick_dsp.pcm import to_s16le
from micpick_dsp.types import Signal
from micpick_models import conditions
from micpick_server.config.service import Settings
from micpick_server.engine import status
from micpick_server.engine.devices.timeline import Device
from micpick_server.engine.output import OnAir
from micpick_server.engine.room import Dropped, Room
from micpick_server.engine.talk.excerpt import Excerpt, Withdrawn
from micpick_server.engine.talk.forecasts import Forecast
from micpick_server.errors import ConflictError, MicpickError, NotFoundError
from micpick_server.service.announcer import Announcer
from micpick_server.service.broadcast import Broadcast
from micpick_server.service.connection import DeviceConnection
from micpick_server.service.corrections import Corrections
from micpick_server.service.journal import Journal
from micpick_server.service.meetings import INTERRUPTED, Meetings
from micpick_server.service.metrics import Metrics
from micpick_server.service.pipeline import Pipeline
from micpick_server.service.recorders import Recorders
from micpick_server.service.speakers import Speakers
from micpick_server.service.words import RoomWords
from micpick_server.speakers.embeddings import Known
from micpick_server.store.history import History
from micpick_server.store.recordings import RecordingFolder
from micpick_server.store.registry import RoomState
from micpick_server.transcription.transcriber import Transcriber
from micpick_server.workers import Workers

log = logging.getLogger(__name__)

REPLACED = "another connection has taken over this device's name"
_TICK_S, _DOZING_TICK_S = 0.2, 0.5
_DOZE_AFTER_S, _STEP_S = 3, 0.1
_LAST_WORD_S = 2  # of the time for closing, to store what could not be done in the rest
_CONTROLS = TypeAdapter(dict[str, Controls])


class LiveRoom:
    """Attributes:
    started: When the first of the present devices joined, by the monotonic clock.
    used: When it was last asked for.
    playing: Its `files` are being played into it, so no device may join.
    received: The bytes taken of recent senders' sessions.
    closed: Why it has closed, once it has.
    """

    def __init__(
        self,
        name: str,
        settings: Settings,
        state: RoomState,
        history: History,
        recordings: RecordingFolder,
        workers: Workers,
        metrics: Metrics,
        known: Known,
    ) -> None:
        self.name, self._service, self._metrics = name, settings, metrics
        self.settings = settings.room(name)
        self.core = Room(self.settings, settings.limits.channels, state.timeline_s)
        self.core.may_wait = False
        self.core.roster.controls = _CONTROLS.validate_json(state.controls)
        backlog = settings.limits.subscriber_backlog
        self.journal = Journal(history, state.seq, self._state, backlog)
        self.output: Broadcast[bytes] = Broadcast(backlog, "read the stream as it comes")
        transcriber = self._transcriber = Transcriber(self.core.policy)
        self.words = RoomWords(self.core.policy, history)
        self.speakers = Speakers(
            name, settings, self.journal, known, state.speakers, transcriber.forget_speakers
        )
        self.corrections = Corrections(name, self.journal, self.speakers)
        self.recorders = Recorders(recordings, self._recording_stopped)
        self.announcer = Announcer(
            self.journal, self.speakers, self.corrections, self.recorders, metrics
        )
        self.pipeline = Pipeline(transcriber, workers, self.announcer, self._transcribed)
        self.revising = self.pipeline.revising
        self.meetings = Meetings(self)
        self.connections: dict[str, DeviceConnection] = {}
        self.received: dict[str, int] = {}
        self.started = self.used = time.monotonic()
        self.playing = False
        self.closed: str | None = None
        self._audio_s = metrics.audio.labels(name)
        self._status = status.Status(self.core, conditions.noise_types(settings.model_dir))
        self._waiters: list[asyncio.Future[None]] = []
        self._tasks: set[asyncio.Task[None]] = set()
        for loop in (self.journal.run(), self.pipeline.run(), self.revising.run(), self._tick()):
            self.spawn(loop)

    @property
    def idle(self) -> bool:
        busy = self.connections or self.pipeline or self.journal.subscribers or self.output
        working = self.meetings.tasks.running or self.revising.has()
        return not (busy or working or self.playing or self.journal.failing)

    @property
    def dozing(self) -> bool:
        """Nobody speaks or listens, so audio can wait to be analysed in fewer, cheaper batches."""
        return self.core.silent_s > _DOZE_AFTER_S and not (self.output or self.journal.subscribers)

    @property
    def jobs_in_hand(self) -> int:
        return len(self.pipeline)

    def channels(self) -> list[Channel]:
        return self._status.describe({name: c.trouble for name, c in self.connections.items()})

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run `work` for as long as the room is open. If it fails, the room closes."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)

    def _task_ended(self, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            log.error(
                "room %r closes: %s",
                self.name,
                error,
                exc_info=not isinstance(error, MicpickError) and error,
            )
            self.abandon("the room was closed; reconnect")

    def connect(self, name: str, channels: list[str], rate: int, remote: bool) -> DeviceConnection:
        if self.closed:
            raise MicpickError(self.closed)
        if self.playing:
            raise ConflictError(f"the room {self.name!r} is playing its `files`; try later")
        # After a network fault the old connection may look alive for minutes; the new one wins.
        if (old := self.connections.get(name)) is not None and old.remote:
            old.close(REPLACED)
        return self.attach(self.core.join(name, channels, rate), rate, remote)

    def attach(self, device: Device, rate: int, remote: bool) -> DeviceConnection:
        if not self.connections:
            self.started = time.monotonic()
        self.connections[device.name] = connection = DeviceConnection(self, device, rate, remote)
        return connection

    def push(self, device: Device, audio: Signal, seconds: float, backlog_s: float) -> None:
        self.core.wants_output = bool(self.output) or self.meetings.recording
        watched = bool(self.journal.subscribers)
        self.core.wants_partials = watched and self.settings.partials
        self.core.wants_forecasts = watched and self.pipeline.takes_forecasts
        self._audio_s.inc(seconds)
        self.core.push(device, audio, backlog_s)
        self.dispatch()

    def disconnect(self, device: Device) -> None:
        del self.connections[device.name]
        self.core.leave(device)
        self.dispatch()

    def dispatch(self) -> None:
        """Send on whatever the core has made."""
        sniff = False
        if self.meetings.recording or not self.pipeline:  # a meeting's last turns are yet to come
            self._transcriber.recording = self.meetings.recording
        for product in self.core.take():
            if isinstance(product, Excerpt):
                self.pipeline.submit(product, self.core.now_s, self.meetings.current_id)
                sniff |= not product.partial
            elif isinstance(product, Withdrawn):
                self.pipeline.withdraw(product.id)
            elif isinstance(product, Forecast):
                self.pipeline.expect(product)
            elif isinstance(product, Dropped):
                self._status.count_dropped(product)
                self._metrics.dropped.labels(self.name).inc(product.seconds)
                self.notify(
                    "audio-dropped",
                    f"{product.seconds:.2f} s of audio from {product.device} "
                    f"went unused: {product.why}",
                )
            elif isinstance(product, OnAir):
                self.recorders.stream(self.meetings.current_id, product)
                if self.output:
                    self.output.send(to_s16le(product.audio))
            else:
                self.journal.post(product, None)
                if isinstance(product, SwitchEvent):
                    self._metrics.switches.labels(self.name).inc()
        if sniff:
            self._status.sniff()
        self._wake()

    def notify(self, code: str, message: str) -> None:
        log.warning("room %r: %s", self.name, message)
        self.journal.post(NoticeEvent(code=code, message=message), None)

    async def control(self, channel: str, changes: dict[str, Any]) -> Controls:
        """Pin, mute, weight or label a channel. Only one can be pinned."""
        controls = self.core.roster.controls
        if channel not in controls and all(c.name != channel for c in self.core.timeline.channels):
            raise NotFoundError(f"the room {self.name!r} has no channel {channel!r}")
        if changes.get("pinned"):
            for name in [
                name for name, other in controls.items() if other.pinned and name != channel
            ]:
                self.core.control(name, controls[name].model_copy(update={"pinned": False}))
        self.core.control(channel, controls.get(channel, Controls()).model_copy(update=changes))
        self.dispatch()
        await self.settled(texts=False)
        return controls[channel]

    async def moved(self) -> None:
        """Wait until the timeline has advanced or a job has finished."""
        self._waiters.append(waiter := asyncio.get_running_loop().create_future())
        await waiter

    async def settled(self, texts: bool = True) -> None:
        """Wait until all events so far are announced, and with `texts` all utterances cut."""
        submitted = self.pipeline.submitted * texts
        while self.pipeline.finished < submitted and not self.closed:
            await self.moved()
        await self.journal.settled()

    async def close(self, reason: str, patience_s: float) -> None:
        """Finish, announce and revise open utterances, then let everyone go."""
        for connection in list(self.connections.values()):
            connection.close(reason)
        self.playing, tasks = True, self.meetings.tasks
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s - _LAST_WORD_S):
                await asyncio.gather(*(tasks.cancel(each, INTERRUPTED) for each in tasks.running))
                await self.settled()
                await self.revising.finish()
        if count := len(self.pipeline):
            log.error("room %r: %d utterances were not transcribed in time", self.name, count)
        for notice in self.revising.give_up(reason):
            self.notify(notice.code, notice.message)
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

    def end_talk(self) -> Awaitable[None]:
        """End the open utterances now; the result waits until they are announced."""
        self.core.flush()
        self.dispatch()
        return self.settled()

    def pass_time(self, until_s: float) -> None:
        """Move the timeline on, unless the room's own talk has a use for it."""
        in_use = self.connections or self.meetings.current_id
        if not in_use and until_s > self.core.now_s:
            self.core.skip(until_s - self.core.now_s + _STEP_S)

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

    def _state(self) -> tuple[float, str]:
        return self.core.now_s, _CONTROLS.dump_json(self.core.roster.controls).decode()

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(tick_s := _DOZING_TICK_S if self.dozing else _TICK_S)
            # Counted in ticks: time that the event loop itself loses is not a device's fault.
            for connection in [] if self.playing else list(self.connections.values()):
                connection.watch(tick_s, self._service.stall_s)
            self.dispatch()
            self.pipeline.watch_load(
                not self.playing
                and any(connection.live for connection in self.connections.values())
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
