"""A whole recording's transcript, kept until its lines are revised and its speakers settled."""

import math
from collections.abc import Callable, Iterator

from micpick_client.events import NoticeEvent
from micpick_client.schemas import Utterance
from micpick_server.config.policy import Policy
from micpick_server.errors import JobError
from micpick_server.speakers.embeddings import Known
from micpick_server.speakers.recording import RecordedSpeakers
from micpick_server.transcription.held_lines import HeldLines
from micpick_server.transcription.lines import Line, Revision, Transcribed
from micpick_server.transcription.runner import Jobs, Runner
from micpick_server.transcription.transcriber import Transcriber


class RecordingTranscriber(Runner):
    """`warn` is given what the user should know. A turn whose job fails raises JobError."""

    def __init__(
        self, policy: Policy, known: Known, jobs: Jobs, others: int, warn: Callable[[str], None]
    ) -> None:
        super().__init__(Transcriber(policy), jobs, others, self._keep)
        self._speakers, self._warn = RecordedSpeakers(policy.most_speakers, known), warn
        self._lines = HeldLines()

    def finish(self, progress: Callable[[], None] = lambda: None) -> None:
        super().finish(progress)
        if count := self.transcriber.policy.settings.speaker_count:
            self._speakers.complete(count)

    def release(self, before_s: float = math.inf) -> Iterator[Utterance]:
        """The lines that start before a time, in that order, with their speakers as now known."""
        for line in self._lines.release(before_s):
            if line.text:
                yield self._speakers.labelled(line)

    def _keep(self, event: Transcribed) -> None:
        if isinstance(event, NoticeEvent):
            if event.code == "job-failed":
                raise JobError(event.message)
            self._warn(event.message)
        elif isinstance(event, Line):
            self._lines.put(line := event.utterance)
            voice = event.embedding and self._speakers.add(line, event.embedding)
            if voice and event.learned:
                self.transcriber.adaptation.learn(voice, event.learned)
        elif isinstance(event, Revision):
            self._lines.put(event.event.applied_to(self._lines[event.event.utterance]))
