"""Runs a recording's jobs ahead of their results, for a caller that may wait."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Protocol

from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.jobs.job import AnyJob, Result, TurnJob
from micpick_server.transcription.lines import NOWHERE, Origin, Transcribed
from micpick_server.transcription.reviser import Window
from micpick_server.transcription.transcriber import Transcriber

# For each other process: it must not run dry while this one does a long job itself.
_TURNS_AHEAD, _WINDOWS_AHEAD = 6, 2
# Of a pipe's audio, before a window is revised though it is not full. Less gives text sooner, but a
# short window costs as much as a full one, and has less context.
_LONGEST_WAIT_S = 20


class Jobs(Protocol):
    """Whoever does them."""

    def submit(self, job: AnyJob) -> "Future[Result]": ...

    def result(self, job: AnyJob, submitted: "Future[Result]") -> Result:
        """Waits for it."""


class Runner:
    """Args:
    others: How many processes do jobs while the caller reads on.
    tell: Is given all that the transcriber gives, in order.
    names: Gives those of the people who may be there.
    """

    def __init__(
        self,
        transcriber: Transcriber,
        jobs: Jobs,
        others: int,
        tell: Callable[[Transcribed], None],
        origin: Origin = NOWHERE,
        names: Callable[[], list[str]] = list,
    ) -> None:
        self.transcriber, self._jobs, self._tell = transcriber, jobs, tell
        self._origin, self._names = origin, names
        self._others = 0 if transcriber.policy.adapts_to_speakers else others
        self._turns: deque[tuple[TurnJob, Future[Result]]] = deque()
        self._windows: deque[tuple[Window, AnyJob, Future[Result]]] = deque()

    def add(self, excerpt: Excerpt) -> None:
        self._turns.append((job := self.transcriber.job_for(excerpt), self._jobs.submit(job)))
        self.advance()

    def advance(self) -> None:
        """Begin the windows that are full."""
        self._advance(self._others, even_short=False)

    def keep_up(self, now_s: float) -> None:
        """For a source that is live: no line waits long for a window to fill."""
        if waiting := self.transcriber.reviser.waiting:
            self._advance(0, now_s - waiting[0].turn.end > _LONGEST_WAIT_S)

    def finish(self, progress: Callable[[], None] = lambda: None) -> None:
        """`progress` is called after each window."""
        self._advance(0, even_short=True, progress=progress)
        self._note(self.transcriber.end())

    @property
    def settled_s(self) -> float:
        """No line that starts before this will still be added or revised."""
        windows = [self.transcriber.reviser.waiting, *(window for window, *_ in self._windows)]
        starts_s = [each.turn.start for window in windows for each in window]
        return min([math.inf, *starts_s, *(job.spec.audio_start_s for job, _ in self._turns)])

    def _advance(
        self, others: int, even_short: bool, progress: Callable[[], None] = lambda: None
    ) -> None:
        transcriber, reviser = self.transcriber, self.transcriber.reviser
        while len(self._turns) > _TURNS_AHEAD * others:
            job, submitted = self._turns.popleft()
            result = transcriber.ask_remote(job, self._jobs.result(job, submitted))
            self._note(transcriber.take(job, result, self._origin))
        while window := reviser.next_window(even_short):
            sent = reviser.job_for(window, self._names())
            self._windows.append((window, sent, self._jobs.submit(sent)))
        while self._windows:
            if len(self._windows) <= _WINDOWS_AHEAD * others and not self._windows[0][2].done():
                break
            window, begun, submitted = self._windows.popleft()
            self._note(reviser.take(window, self._jobs.result(begun, submitted)))
            progress()

    def _note(self, events: Iterable[Transcribed]) -> None:
        for event in events:
            self._tell(event)
