"""One run of `transcribe`: its models are loaded once, for however many recordings."""

import logging
import math
from contextlib import ExitStack, closing
from dataclasses import dataclass

from micpick_client.schemas import Utterance
from micpick_server.cli import common, inputs, outputs
from micpick_server.cli.batch import Item
from micpick_server.cli.sounds import Sounds, WantedSounds
from micpick_server.config.policy import Policy
from micpick_server.config.service import Settings
from micpick_server.engine.output import OnAir
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.exports import EXPORTS, Page
from micpick_server.jobs.process import prepared
from micpick_server.sources.files import AudioFile
from micpick_server.sources.media.dates import started_at
from micpick_server.sources.opening import InputOptions, is_pipe
from micpick_server.sources.recordings import Recordings
from micpick_server.sources.voice_samples import embeddings_in
from micpick_server.speakers.changes import speaker_id
from micpick_server.speakers.embeddings import Known
from micpick_server.transcription.recording import RecordingTranscriber
from micpick_server.workers.command import CommandWorkers, usable_processes
from micpick_server.workers.pool import needs_of

log = logging.getLogger(__name__)

_LONG_S = 60  # with no terminal, progress lines for a shorter recording would only clutter a log


@dataclass(frozen=True)
class Choices:
    """The flags of those names."""

    reading: InputOptions
    true_rate: int | None
    channel: str | None
    label_speakers: bool
    name_by_file: bool
    sounds: WantedSounds


class Transcribing:
    """`count` is how many recordings are to come."""

    def __init__(self, service: Settings, policy: Policy, choices: Choices, count: int) -> None:
        self._service, self._policy, self._choices, self._count = service, policy, choices, count
        self._loaded: tuple[CommandWorkers, int, Known] | None = None
        self._stack, self.failed_to_load = ExitStack(), False

    def close(self) -> None:
        self._stack.close()

    def transcribe(self, item: Item, description: str) -> int:
        """Returns the number of its lines."""
        choices, settings = self._choices, self._policy.settings
        files = inputs.opened(item.files, choices.reading, choices.true_rate)
        recordings = Recordings(files, choices.channel, choices.name_by_file)
        room = Room(settings, self._service.limits.channels)
        page = Page(item.title, labelled=choices.label_speakers or choices.name_by_file)
        transcripts = [outputs.Transcript(*each, page) for each in item.outputs.items()]
        # Who said the first words is known best once the last are heard.
        waits = settings.speakers and (
            page.labelled
            or bool(choices.sounds.stems)
            or any(EXPORTS[name].has_speakers for name in item.outputs)
        )
        people = _People(recordings) if choices.name_by_file else None
        with ExitStack() as stack:
            sounds = stack.enter_context(
                closing(Sounds(choices.sounds, item.files, recordings, room))
            )
            piped = len(item.files) == 1 and is_pipe(item.files[0])
            workers, others, known = self._workers(recordings.seconds, piped)
            transcriber = RecordingTranscriber(
                room.policy, known, workers, others, recordings.notes.add
            )
            bar, seconds = stack.enter_context(common.progress_bar()), recordings.seconds
            report = common.Reporter(bar, description, seconds, seconds > _LONG_S)

            def write(before_s: float) -> None:
                for line in transcriber.release(before_s):
                    named = people.named(line) if people else line
                    for transcript in transcripts:
                        transcript.add(named)
                    sounds.add(named)
                for transcript in transcripts:
                    transcript.catch_up(before_s)

            def write_settled() -> None:
                sounds.keep_up()
                if recordings.live:
                    transcriber.keep_up(room.now_s)
                if recordings.live or not waits:
                    write(min(room.settled_s, transcriber.settled_s))

            if piped:
                inputs.end_pipes_at_ctrl_c()
            for product in recordings.play(room, write_settled):
                if isinstance(product, OnAir):
                    sounds.write(product)
                elif isinstance(product, Excerpt):
                    transcriber.add(product)
                    report(min(room.now_s, transcriber.settled_s))
            transcriber.finish(lambda: report(min(room.now_s, transcriber.settled_s)))
            dated = not piped and any(EXPORTS[name].has_date for name in item.outputs)
            for transcript in transcripts:
                transcript.page.end_s = length_s = recordings.length_s(room.now_s)
                transcript.page.started = (
                    started_at(item.files, length_s).astimezone() if dated else None
                )
            write(math.inf)
            bar.stop()
            sounds.end()
            for transcript in transcripts:
                transcript.finish(sounds.stream)
            sounds.finish()
        return transcripts[0].page.number

    def _workers(self, seconds: float, piped: bool) -> tuple[CommandWorkers, int, Known]:
        """With the number of other processes, and the room's `voices`."""
        if self._loaded is not None:
            return self._loaded
        service, policy, self.failed_to_load = self._service, self._policy, True
        policy.check_runs()
        common.prepare_models([policy.settings])
        count = usable_processes(seconds * self._count, policy.reviser is not None)
        count = service.workers if "workers" in service.model_fields_set else count
        # A pipe may fall silent, and the text of what it has given must not wait for more.
        others = 0 if piped or policy.adapts_to_speakers else max(count - 1, 0)
        needs = needs_of(service, [policy], first=True, revisions=True)
        workers = self._stack.enter_context(closing(CommandWorkers(needs, others)))
        workers.built_in = prepared(needs)
        known = {
            name: embeddings_in(AudioFile(path), workers.built_in.networks.voiceprinter)
            for name, path in policy.settings.voices.items()
        }
        self._loaded, self.failed_to_load = (workers, others, known), False
        return self._loaded


class _People:
    """One for each track. Their ids count up as they first speak."""

    def __init__(self, recordings: Recordings) -> None:
        self._names = {name: track.name for track in recordings.tracks for name in track.channels}
        self._ids: dict[str, str] = {}

    def named(self, line: Utterance) -> Utterance:
        name = self._names[line.channel]
        speaker = self._ids.setdefault(name, speaker_id(len(self._ids) + 1))
        return line.model_copy(update={"speaker": speaker, "speaker_name": name})
