"""Where all that a room's transcribers give ends up: its talk's, its uploads' and its reviser's."""

import asyncio
from datetime import timedelta

from micpick_client.events import NoticeEvent, UtteranceEvent
from micpick_server.service.corrections import Corrections
from micpick_server.service.journal import Journal
from micpick_server.service.metrics import Metrics
from micpick_server.service.recorders import Recorders
from micpick_server.service.speakers import Speakers
from micpick_server.sources.files import encode
from micpick_server.transcription.lines import Line, Reheard, Revision, Transcribed, TurnSound
from micpick_server.transcription.transcriber import Transcriber


class Announcer:
    def __init__(
        self,
        journal: Journal,
        speakers: Speakers,
        corrections: Corrections,
        recorders: Recorders,
        metrics: Metrics,
    ) -> None:
        self.journal, self.speakers, self.metrics = journal, speakers, metrics
        self._corrections, self._recorders = corrections, recorders

    async def announce(self, event: Transcribed, transcriber: Transcriber) -> None:
        if isinstance(event, NoticeEvent):
            self.journal.post(event, None)
        elif isinstance(event, TurnSound):
            self._recorders.turn(event)
        elif isinstance(event, Reheard):
            await self.speakers.hear_again(event.utterance, event.embedding, event.origin.meeting)
        elif isinstance(event, Revision):
            name = event.event.utterance + event.origin.id_suffix
            revision = event.event.model_copy(update={"utterance": name})
            if await self._corrections.by_machine(revision, event.origin.meeting):
                self.metrics.revisions.inc()
        elif (voice := await self._line(event)) and event.learned:
            transcriber.adaptation.learn(voice, event.learned)

    async def _line(self, line: Line) -> int | None:
        utterance, origin, clip = line.utterance, line.origin, None
        name = utterance.id + origin.id_suffix
        if line.audio is not None:
            clip = name, await asyncio.to_thread(encode, line.audio, "FLAC")
        began = origin.zero and origin.zero + timedelta(seconds=utterance.start)
        own = {"id": name, "time": began, "meeting": origin.meeting}
        event = UtteranceEvent(**dict(utterance) | own)
        return await self.speakers.announce(event, line.embedding, clip)
