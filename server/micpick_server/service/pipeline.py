"""A room's excerpts on their way to the workers, and their texts on the way back, in order."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from micpick_client.events import NoticeEvent, UtteranceEvent
from micpick_client.schemas import Utterance
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.language import LanguageWatch
from micpick_server.engine.plan import Shed, plan
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.engine.talk.forecasts import Forecast
from micpick_server.engine.talk.repeats import RepeatFilter
from micpick_server.errors import JobError
from micpick_server.jobs.job import Job, Result
from micpick_server.service.head_starts import HeadStarts
from micpick_server.service.journal import Journal
from micpick_server.service.metrics import Metrics
from micpick_server.service.partial_results import PartialResults
from micpick_server.service.speakers import Speakers
from micpick_server.sources.files import encode
from micpick_server.speakers.parts import by_voice
from micpick_server.workers import Workers

_SHED_AFTER_S = (2.0, 4.0)
_USUAL_WORK = 0.1  # seconds a second
_CALM_S = 10.0
_OVERLOAD = {
    Shed.NOTHING: ("overload-ended", "The workers have caught up."),
    Shed.SEPARATION: (
        "overload",
        "The workers are behind: separation and partial results are off.",
    ),
    Shed.DECODER_MEASURES: (
        "overload",
        "The workers are far behind: decoder measures and enhancement are off too.",
    ),
}


@dataclass(frozen=True)
class _Pending:
    job: Job
    task: "asyncio.Task[Result]"
    meeting: str | None
    began: datetime
    cut_at: float

    @property
    def due_at(self) -> float:
        """A long turn takes a while even for a worker with nothing else to do."""
        utterance = self.job.spec.utterance
        return self.cut_at + _USUAL_WORK * (utterance.end - utterance.start)


class Pipeline:
    """Attributes:
    overload: What is being left out. Partials go with the first.
    """

    def __init__(
        self,
        settings: RoomSettings,
        workers: Workers,
        journal: Journal,
        speakers: Speakers,
        metrics: Metrics,
        on_done: Callable[[list[Utterance]], None],
    ) -> None:
        self._settings, self._workers, self._journal = settings, workers, journal
        self._speakers, self._metrics, self._on_done = speakers, metrics, on_done
        self._pending: deque[_Pending] = deque()
        self._wake = asyncio.Event()
        self._partials = PartialResults(workers, journal, metrics)
        self._head_starts = HeadStarts(workers, metrics)
        self._without_repeats, self._language = RepeatFilter(), LanguageWatch(settings)
        self._strained_at = 0.0
        self._remote_failing = False
        self.overload = Shed.NOTHING
        self.submitted = self.finished = 0

    def __len__(self) -> int:
        return len(self._pending)

    @property
    def takes_forecasts(self) -> bool:
        return self._workers.stoppable and self._settings.writer.stoppable

    def expect(self, forecast: Forecast) -> None:
        self._head_starts.drop(forecast.id)
        spare = self._workers.idle or (self._partials.busy and not self._pending)
        if forecast.excerpt and spare and not (self.overload or forecast.excerpt.muted):
            self._head_starts.begin(self._plan(forecast.excerpt))

    def _plan(self, excerpt: Excerpt) -> Job:
        return plan(excerpt, self._settings, self.overload, self._speakers.adaptation.transforms)

    def withdraw(self, utterance_id: str) -> None:
        self._head_starts.drop(utterance_id)
        self._partials.end(utterance_id, replaced=False)

    def submit(self, excerpt: Excerpt, now_s: float, meeting: str | None) -> None:
        if excerpt.partial:
            if self._partials.free and not self.overload:
                self._partials.start(excerpt, self._settings)
            else:
                self._metrics.shed.labels("partials").inc()
            return
        if self.overload >= Shed.SEPARATION and excerpt.overlap:
            self._metrics.shed.labels("separation").inc()
        if self.overload >= Shed.DECODER_MEASURES:
            self._metrics.shed.labels("decoder-measures").inc()
        job = self._plan(excerpt)
        began = datetime.now(UTC) - timedelta(seconds=now_s - excerpt.start_s)
        task = asyncio.create_task(self._transcribe(job, self._head_starts.run(job)))
        self._pending.append(_Pending(job, task, meeting, began, time.monotonic()))
        self.submitted += 1
        self._wake.set()

    def watch_load(self, live: bool) -> None:
        """Shed work if a live source is being kept waiting. A faster one is just slowed down."""
        now = time.monotonic()
        waited_s = now - self._pending[0].due_at if self._pending and live else 0
        # Waiting for a remote recognizer is no load on the workers.
        level = Shed(sum(waited_s > limit for limit in _SHED_AFTER_S) * (self._workers.depth > 0))
        if level >= self.overload:
            self._strained_at = now
        elif now - self._strained_at < _CALM_S:
            return
        if level != self.overload:
            self.overload = level
            self._notify(*_OVERLOAD[level])

    async def run(self) -> None:
        try:
            while True:
                await self._wake.wait()
                self._wake.clear()
                while self._pending:
                    utterances = await self._announce(self._pending[0])
                    self._pending.popleft()
                    self.finished += 1
                    self._on_done(utterances)
        finally:
            self._partials.cancel()
            self._head_starts.drop_all()
            for pending in self._pending:
                pending.task.cancel()

    async def _announce(self, pending: _Pending) -> list[Utterance]:
        excerpt = pending.job.spec.utterance
        try:
            result = await pending.task
        except JobError as error:
            self._metrics.failed.inc()
            self._notify("job-failed", f"No text for {excerpt.start} to {excerpt.end} s: {error}")
            result = Result(utterance=excerpt)
        self._metrics.latency.labels("final").observe(time.monotonic() - pending.cut_at)
        utterance = self._without_repeats(pending.job.spec, result.unwrap())
        self._partials.end(utterance.id, replaced=bool(utterance.text))
        for part, embedding in (parts := by_voice(utterance, result.embeddings)):
            clip = None
            if self._settings.store_audio:
                clip = part.id, await asyncio.to_thread(encode, pending.job.audio_of(part), "FLAC")
            began = pending.began + timedelta(seconds=part.start - excerpt.start)
            fields = dict(part) | {"time": began, "meeting": pending.meeting}
            await self._speakers.announce(UtteranceEvent(**fields), embedding, clip, result.lesson)
        return [part for part, _ in parts]

    async def _transcribe(self, job: Job, work: Awaitable[Result]) -> Result:
        result = await work
        utterance = result.unwrap()
        self._metrics.real_time_factor.observe(result.cpu_s / (utterance.end - utterance.start))
        if warning := self._language.hear(result):
            self._notify("not-english", warning)
        if self._settings.remote is None:
            return result
        from micpick_server.service.remote import transcribe_remotely  # httpx is slow to import

        try:
            audio = result.speech(job)
            utterance = await transcribe_remotely(self._settings, utterance, audio)
        except JobError as error:
            if not self._remote_failing:
                self._notify("remote-failed", f"From {utterance.start} s on: {error}")
            self._remote_failing = True
        else:
            self._remote_failing = False
        return result.model_copy(update={"utterance": utterance})

    def _notify(self, code: str, message: str) -> None:
        self._journal.post(NoticeEvent(code=code, message=message), None)
