"""The partial results of a room's open turns."""

import asyncio
import time
from collections import deque

from micpick_client.events import PartialEvent
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.engine.talk.partials import Settled
from micpick_server.jobs.job import TurnJob
from micpick_server.service.journal import Journal
from micpick_server.service.metrics import Metrics
from micpick_server.service.speakers import Speakers
from micpick_server.speakers.changes import speaker_id
from micpick_server.transcription.transcriber import Transcriber
from micpick_server.words import text_of
from micpick_server.workers import Workers

_REMEMBERED = 32  # ended turns: far more than can end while one partial result is being made


class PartialResults:
    """One is made at a time, and only by a worker with nothing else to do."""

    def __init__(
        self, workers: Workers, journal: Journal, speakers: Speakers, metrics: Metrics
    ) -> None:
        self._workers, self._journal, self._metrics = workers, journal, metrics
        self._speakers = speakers
        self._task: asyncio.Task[None] | None = None
        self._shown: dict[str, PartialEvent] = {}
        self._settled: dict[str, Settled] = {}
        self._over: deque[str] = deque(maxlen=_REMEMBERED)

    @property
    def busy(self) -> bool:
        return self._task is not None and not self._task.done()

    @property
    def free(self) -> bool:
        return self._workers.idle and not self.busy

    def start(self, excerpt: Excerpt, transcriber: Transcriber, meeting: str | None) -> None:
        settled = self._settled.get(excerpt.id, Settled())
        self._task = asyncio.create_task(
            self._show(transcriber.partial_job_for(excerpt, settled), settled, meeting)
        )

    def end(self, utterance_id: str, replaced: bool) -> None:
        """A turn is over. What was shown of it is withdrawn, unless an utterance replaces it."""
        self._over.append(utterance_id)
        self._settled.pop(utterance_id, None)
        if (shown := self._shown.pop(utterance_id, None)) and not replaced:
            self._journal.flash(shown.model_copy(update={"text": ""}))

    def cancel(self) -> None:
        if self._task is not None:
            self._task.cancel()

    async def _show(self, job: TurnJob, settled: Settled, meeting: str | None) -> None:
        started = time.monotonic()
        heard = (result := await self._workers.run(job)).utterance
        self._metrics.latency.labels("partial").observe(time.monotonic() - started)
        if heard is None or heard.id in self._over:
            return
        self._settled[heard.id], before = settled.after(heard), self._shown.get(heard.id)
        if text := text_of(settled.with_rest(heard)):
            event = self._shown[heard.id] = PartialEvent(**dict(heard) | {"text": text})
            if result.embeddings and (found := self._speakers.guess(result.embeddings[0], meeting)):
                event.speaker, event.speaker_name = speaker_id(found.number), found.name
            elif before is not None:
                event.speaker, event.speaker_name = before.speaker, before.speaker_name
            self._journal.flash(event)
