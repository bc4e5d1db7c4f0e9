"""A room's excerpts on their way to the workers, and their texts on the way back, in order."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from threading import Thread

from micpick_client.events import NoticeEvent
from micpick_client.schemas import Utterance
from micpick_server.engine.plan import Shed
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.engine.talk.forecasts import Forecast
from micpick_server.jobs.job import Priority, Result, TurnJob
from micpick_server.service.announcer import Announcer
from micpick_server.service.head_starts import HeadStarts
from micpick_server.service.partial_results import PartialResults
from micpick_server.service.revising import Revising
from micpick_server.transcription.lines import Line, Origin, Transcribed
from micpick_server.transcription.transcriber import Transcriber
from micpick_server.transcription.written import Late
from micpick_server.workers import Workers

# How late text may be before each level of `Shed`. Lower ones give up accuracy at every burst of
# talk; higher ones let captions fall further behind.
_SHED_AFTER_S = (2.0, 4.0)
# Seconds allowed on top for each second of a turn, or one long turn would pass for overload.
_USUAL_WORK = 0.1
_CALM_S = 10.0  # before shedding eases. Less swings back and forth; more loses accuracy for longer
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
    job: TurnJob
    task: "asyncio.Task[Result]"
    late: Late | None
    cut_at: float

    @property
    def due_at(self) -> float:
        """A long turn takes a while even for a worker with nothing else to do."""
        utterance = self.job.spec.utterance
        return self.cut_at + _USUAL_WORK * (utterance.end - utterance.start)


class Pipeline:
    """Attributes:
    overload: What is being left out. Partials go with the first.

    Args:
        origin_of: Gives a turn's or a line's meeting and clock, or None if that meeting is deleted.
    """

    def __init__(
        self,
        transcriber: Transcriber,
        workers: Workers,
        announcer: Announcer,
        origin_of: Callable[[float, float], Origin | None],
        on_done: Callable[[list[Utterance]], None],
    ) -> None:
        self._origin_of = origin_of
        journal, speakers, metrics = announcer.journal, announcer.speakers, announcer.metrics
        self._transcriber, self._workers, self._journal = transcriber, workers, journal
        self._announcer, self._metrics, self._on_done = announcer, metrics, on_done
        self._pending: deque[_Pending] = deque()
        self._wake = asyncio.Event()
        self._partials = PartialResults(workers, journal, speakers, metrics)
        self._head_starts = HeadStarts(workers, metrics)
        self.revising = Revising(transcriber.reviser, workers, speakers.names, self._announce_late)
        self._strained_at = 0.0
        self.overload = Shed.NOTHING
        self.submitted = self.finished = 0

    def __len__(self) -> int:
        return len(self._pending)

    @property
    def earliest_s(self) -> float:
        """Of the turns in hand."""
        return min((each.job.spec.utterance.start for each in self._pending), default=math.inf)

    @property
    def takes_forecasts(self) -> bool:
        """A job is begun on a guess only if it can be stopped at once."""
        return self._workers.stoppable and not self._transcriber.policy.first_model

    def expect(self, forecast: Forecast) -> None:
        self._head_starts.drop(forecast.id)
        spare = self._workers.idle or (self._partials.busy and not self._pending)
        if forecast.excerpt and spare and not (self.overload or forecast.excerpt.muted):
            self._head_starts.begin(self._transcriber.job_for(forecast.excerpt))

    def withdraw(self, utterance_id: str) -> None:
        self._head_starts.drop(utterance_id)
        self._partials.end(utterance_id, replaced=False)

    def submit(self, excerpt: Excerpt) -> None:
        if excerpt.partial:
            origin = self._origin_of(excerpt.start_s, excerpt.end_s)
            if origin is None or excerpt.start_s < self._transcriber.written.reached_s:
                return
            if self._partials.free and not self.overload:
                self._partials.start(excerpt, self._transcriber, origin.meeting)
            else:
                self._metrics.shed.labels("partials").inc()
            return
        if self.overload >= Shed.SEPARATION and excerpt.overlap:
            self._metrics.shed.labels("separation").inc()
        if self.overload >= Shed.DECODER_MEASURES:
            self._metrics.shed.labels("decoder-measures").inc()
        self.begin(self._transcriber.job_for(excerpt, self.overload), None)

    def begin(self, job: TurnJob, late: Late | None) -> None:
        task = self._head_starts.run(job, Priority.LIVE)
        if self._transcriber.policy.remote is not None:
            task = asyncio.create_task(self._with_remote(job, task))
        self._pending.append(_Pending(job, task, late, time.monotonic()))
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
            code, message = _OVERLOAD[level]
            self._journal.post(NoticeEvent(code=code, message=message), None)

    async def run(self) -> None:
        try:
            while True:
                await self._wake.wait()
                self._wake.clear()
                while self._pending:
                    utterances = await self._take(self._pending[0])
                    self._pending.popleft()
                    self.finished += 1
                    self._on_done(utterances)
        finally:
            self._partials.cancel()
            self._head_starts.drop_all()
            for pending in self._pending:
                pending.task.cancel()

    async def _take(self, pending: _Pending) -> list[Utterance]:
        result, turn = await pending.task, pending.job.spec.utterance
        self._metrics.latency.labels("final").observe(time.monotonic() - pending.cut_at)
        if result.utterance is None:
            self._metrics.failed.inc()
        else:
            self._metrics.real_time_factor.observe(result.cpu_s / (turn.end - turn.start))
        origin = self._origin_of(turn.start, turn.end)
        events = self._transcriber.take(pending.job, result, origin, pending.late) if origin else []
        lines = [event.utterance for event in events if isinstance(event, Line)]
        if pending.late is None:
            self._partials.end(turn.id, replaced=any(line.id == turn.id for line in lines))
        for event in events:
            if isinstance(event, Line) and (
                own := self._origin_of(event.utterance.start, turn.end)
            ):
                event = replace(event, origin=replace(event.origin, zero=own.zero))
            await self._announcer.announce(event, self._transcriber)
        self.revising.wake()
        return lines

    async def _announce_late(self, event: Transcribed) -> None:
        await self._announcer.announce(event, self._transcriber)
        if isinstance(event, Line):
            self._on_done([event.utterance])

    async def _with_remote(self, job: TurnJob, work: Awaitable[Result]) -> Result:
        """In a thread of its own: an endpoint that is down would use up any shared ones."""
        result, answer = await work, Future[Result]()

        def ask() -> None:
            if answer.set_running_or_notify_cancel():
                try:
                    answer.set_result(self._transcriber.ask_remote(job, result))
                except Exception as error:
                    answer.set_exception(error)

        Thread(target=ask, daemon=True).start()
        return await asyncio.wrap_future(answer)
