"""Jobs begun at the first sign of silence, for turns that have not yet ended.

A free worker begins the job that a turn will have if its talker says no more, and is stopped if
they go on. NATS and Whisper get none, since their jobs cannot be stopped.
"""

import asyncio

from micpick_server.jobs.job import Priority, Result, TurnJob
from micpick_server.service.metrics import Metrics
from micpick_server.workers import Workers


class HeadStarts:
    """A result is used only for the very same job, so a guess changes nothing but the delay."""

    def __init__(self, workers: Workers, metrics: Metrics) -> None:
        self._workers, self._metrics = workers, metrics
        self._begun: dict[str, tuple[TurnJob, asyncio.Task[Result]]] = {}

    def begin(self, job: TurnJob) -> None:
        self._begun[job.spec.utterance.id] = job, asyncio.create_task(self._workers.run(job))

    def drop(self, utterance_id: str) -> None:
        if begun := self._begun.pop(utterance_id, None):
            begun[1].cancel()
            self._metrics.head_starts.labels("dropped").inc()

    def drop_all(self) -> None:
        for utterance_id in list(self._begun):
            self.drop(utterance_id)

    def run(self, job: TurnJob, priority: Priority) -> "asyncio.Task[Result]":
        """The job of a turn that has ended."""
        name = job.spec.utterance.id
        if name in self._begun and self._begun[name][0].same_as(job):
            self._metrics.head_starts.labels("used").inc()
            return self._begun.pop(name)[1]
        self.drop(name)
        return asyncio.create_task(self._workers.run(job, priority))
