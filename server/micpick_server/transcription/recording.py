"""A whole recording's transcript: jobs go ahead of their results, and lines wait for revision."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Protocol

from micpick_client.events import NoticeEvent
from micpick_client.schemas import Utterance
from micpick_server.config.policy import Policy
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.exports import StartOrder
from micpick_server.jobs.job import AnyJob, Result, TurnJob
from micpick_server.speakers.embeddings import Known
from micpick_server.speakers.recording import RecordedSpeakers
from micpick_server.transcription.lines import Line, Transcribed
from micpick_server.transcription.reviser import Window
from micpick_server.transcription.transcriber import Transcriber

# For each other process: it must not run dry while this one does a long job itself.
_TURNS_AHEAD, _WINDOWS_AHEAD = 6, 2
_LONGEST_WAIT_S = 20  # of a pipe's audio, before a window is revised though it is not full


class Jobs(Protocol):
    """Whoever does them."""

    def submit(self, job: AnyJob) -> "Future[Result]": ...

    def result(self, job: AnyJob, submitted: "Future[Result]") -> Result:
        """Waits for it."""


class RecordingTranscriber:
    """Args:
    others: How many processes do jobs while the caller reads on.
    warn: Is given what the user should know.
    """

    def __init__(
        self, policy: Policy, known: Known, jobs: Jobs, others: int, warn: Callable[[str], None]
    ) -> None:
        self._transcriber, self._jobs, self._warn = Transcriber(policy), jobs, warn
        self._others = 0 if policy.adapts_to_speakers else others
        self._speakers = RecordedSpeakers(policy.most_speakers, known)
        self._turns: deque[tuple[TurnJob, Future[Result]]] = deque()
        self._windows: deque[tuple[Window, AnyJob, Future[Result]]] = deque()
        self._order, self._lines = StartOrder(), dict[str, Utterance]()

    def add(self, excerpt: Excerpt) -> None:
        self._turns.append((job := self._transcriber.job_for(excerpt), self._jobs.submit(job)))
        self._advance(self._others, even_short=False)

    def keep_up(self, now_s: float) -> None:
        """For a source that is live: no line waits long for a window to fill."""
        if waiting := self._transcriber.reviser.waiting:
            self._advance(0, now_s - waiting[0].turn.end > _LONGEST_WAIT_S)

    def finish(self, progress: Callable[[], None] = lambda: None) -> None:
        """`progress` is called after each window."""
        self._advance(0, even_short=True, progress=progress)
        self._note(self._transcriber.end())
        if count := self._transcriber.policy.settings.speaker_count:
            self._speakers.complete(count)

    @property
    def settled_s(self) -> float:
        """No line that starts before this will still be added or revised."""
        windows = [self._transcriber.reviser.waiting, *(window for window, *_ in self._windows)]
        starts_s = [each.turn.start for window in windows for each in window]
        return min([math.inf, *starts_s, *(job.spec.audio_start_s for job, _ in self._turns)])

    def release(self, before_s: float = math.inf) -> Iterator[Utterance]:
        """The lines that start before a time, in that order, with their speakers as now known."""
        for first in self._order.release(before_s):
            if (line := self._lines.pop(first.id)).text:
                yield self._speakers.labelled(line)

    def _advance(
        self, others: int, even_short: bool, progress: Callable[[], None] = lambda: None
    ) -> None:
        transcriber, reviser = self._transcriber, self._transcriber.reviser
        while len(self._turns) > _TURNS_AHEAD * others:
            result = self._jobs.result(*(begun := self._turns.popleft()))
            result.unwrap()
            self._note(transcriber.take(begun[0], transcriber.ask_remote(begun[0], result)))
        while window := reviser.next_window(even_short):
            self._windows.append((window, job := reviser.job_for(window), self._jobs.submit(job)))
        while self._windows:
            if len(self._windows) <= _WINDOWS_AHEAD * others and not self._windows[0][2].done():
                break
            window, sent, submitted = self._windows.popleft()
            self._note(reviser.take(window, self._jobs.result(sent, submitted)))
            progress()

    def _note(self, events: Iterable[Transcribed]) -> None:
        for event in events:
            if isinstance(event, NoticeEvent):
                self._warn(event.message)
            elif isinstance(event, Line):
                self._order.add(line := event.utterance)
                self._lines[line.id] = line
                voice = event.embedding and self._speakers.add(line, event.embedding)
                if voice and event.learned:
                    self._transcriber.adaptation.learn(voice, event.learned)
            else:
                name = event.event.utterance
                self._lines[name] = event.event.applied_to(self._lines[name])
