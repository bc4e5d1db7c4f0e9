"""`micpick transcribe`."""

import asyncio
import logging
import math
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from micpick_server.cli import common, inputs
from micpick_server.errors import InputError, JobError

if TYPE_CHECKING:
    from micpick_client.schemas import Utterance
    from micpick_dsp.types import Signal
    from micpick_server.config.room_settings import RoomSettings

log = logging.getLogger(__name__)

_LONG_S = 60


def transcribe(
    files: Annotated[
        list[Path], Argument(help="One multi-channel file, or one file a device; - for a pipe.")
    ],
    format: Annotated[
        str,
        common.one_of(
            "text", "json", "srt", "vtt", "markdown", "rttm", "seglst", help="Of standard output."
        ),
    ] = "text",
    sequence: inputs.InSequence = False,
    streams: inputs.Streams = "auto",
    label_speakers: Annotated[
        bool, Option("--label-speakers", help="Say who spoke in text, srt and vtt too.")
    ] = False,
    max_speakers: common.MaxSpeakers = None,
    voices: common.Voices = None,
    selector: common.Selector = None,
    recognizer: common.Recognizer = None,
    whisper_model: common.WhisperModel = None,
    language: common.Language = None,
    channel: Annotated[str | None, Option(help="Use this microphone alone.")] = None,
    enhance: common.Enhance = None,
    output_audio: Annotated[
        Path | None, Option(help="Write the switched stream to this WAV or FLAC file.")
    ] = None,
    output_mode: common.OutputMode = None,
    config: common.Config = None,
    room: common.RoomName = None,
    model_dir: common.ModelDir = None,
    rate: inputs.Rate = None,
    channels: inputs.Channels = None,
    sample_format: inputs.SampleFormat = None,
) -> None:
    """Transcribe a recording, from the best microphone of each turn, and say who spoke."""
    import numpy as np
    import soundfile

    from micpick_dsp.types import RATE
    from micpick_models.hearing import PER_SPEAKER
    from micpick_server.config.load import load_settings
    from micpick_server.engine.language import LanguageWatch
    from micpick_server.engine.plan import plan
    from micpick_server.engine.room import Room
    from micpick_server.engine.talk.excerpt import Excerpt
    from micpick_server.engine.talk.repeats import RepeatFilter
    from micpick_server.exports import EXPORTS, Page, StartOrder
    from micpick_server.jobs.memory import keep_freed_memory
    from micpick_server.jobs.process import process
    from micpick_server.sources.files import AudioFile
    from micpick_server.sources.opening import is_pipe, label_of
    from micpick_server.sources.recordings import Recordings
    from micpick_server.sources.voice_samples import embeddings_in
    from micpick_server.speakers.recording import RecordedSpeakers
    from micpick_server.workers.helpers import Helpers, usable_processes
    from micpick_server.workers.local import needs_of

    common.set_up_logging()
    flags = {
        "selector": selector,
        **common.recognizer_flags(recognizer, whisper_model, language),
        "enhance": enhance,
        "output_mode": output_mode,
        "max_speakers": max_speakers,
        "voices": common.named_files(voices),
    }
    service = load_settings(config, {"model_dir": model_dir}, flags)
    settings, export = common.chosen_room(service, room), EXPORTS[format]
    if label_speakers and not settings.speakers:
        raise InputError("--label-speakers has nobody to label while `speakers` is false")
    shows_speakers = settings.speakers and (label_speakers or export.has_speakers)
    if (voices or max_speakers) and settings.speakers and not shows_speakers:
        log.warning("%s shows no speakers without --label-speakers", format)
    page = Page(Path(label_of(files[0])).stem, labelled=label_speakers)
    how = inputs.reading(sequence, streams, settings.english, rate, channels, sample_format)
    recordings = Recordings(inputs.opened(files, how), channel)
    core = Room(settings, service.limits.channels)
    with ExitStack() as stack:
        if output_audio is not None:
            if output_audio.exists() and any(
                map(output_audio.samefile, filter(Path.exists, files))
            ):
                raise InputError(f"--output-audio would overwrite the input {output_audio}")
            if (container := output_audio.suffix[1:].upper()) not in ("WAV", "FLAC"):
                raise InputError(f"--output-audio must end in .wav or .flac, unlike {output_audio}")
            file = stack.enter_context(output_audio.open("wb"))
            sink = stack.enter_context(
                soundfile.SoundFile(file, "w", RATE, 1, "PCM_16", format=container)
            )
            core.wants_output = True
        common.prepare_recognizer(settings)
        # A pipe may fall silent, and the text of what it has given must not wait for more.
        piped = len(files) == 1 and is_pipe(files[0])
        count = usable_processes() if recordings.seconds > _LONG_S else 1
        count = service.workers if "workers" in service.model_fields_set else count
        in_turn = piped or PER_SPEAKER in settings.methods  # each job learns from those before
        helpers = Helpers(needs_of(service, [settings]), 0 if in_turn else count - 1)
        stack.enter_context(closing(helpers))
        models = common.load_recognizer(service, settings)
        keep_freed_memory()
        known = {
            name: embeddings_in(AudioFile(path), models.networks.voiceprinter)
            for name, path in settings.voices.items()
        }
        speakers = RecordedSpeakers(settings.max_speakers, known, settings.writer.learner)
        bar = stack.enter_context(common.progress_bar())
        report = common.Reporter(
            bar, "Transcribing", recordings.seconds, recordings.seconds > _LONG_S
        )
        order, without_repeats, watch = StartOrder(), RepeatFilter(), LanguageWatch(settings)

        def collect(everything: bool = False) -> None:
            for job, result in helpers.take(lambda job: process(job, models), everything):
                utterance = result.unwrap()
                if warning := watch.hear(result):
                    log.warning("at %.1f s: %s", utterance.start, warning)
                if settings.remote is not None:
                    utterance = _remotely(settings, utterance, result.speech(job))
                for part in speakers.add(
                    without_repeats(job.spec, utterance), result.embeddings, result.lesson
                ):
                    order.add(part)

        def write(before_s: float) -> None:
            had_head, released = page.number > 0, order.release(before_s)
            text = "".join(export.item(speakers.labelled(each), page) for each in released)
            if page.number:
                head = "" if had_head else export.head(page)
                print(head + text + export.until(page, before_s), end="", flush=True)

        def write_settled() -> None:
            # Who said the first words is known best once the last are heard.
            if recordings.live or not shows_speakers:
                write(min(core.settled_s, helpers.earliest_s))

        if piped:
            inputs.end_pipes_at_ctrl_c()
        for product in recordings.play(core, write_settled):
            if isinstance(product, np.ndarray):
                sink.write(product.clip(-1, 1))
            elif isinstance(product, Excerpt):
                helpers.offer(plan(product, settings, transforms=speakers.adaptation.transforms))
                collect()
                report(core.now_s)
        collect(everything=True)
        write(math.inf)
    sys.stdout.write(("" if page.number else export.head(page)) + export.tail)
    if warning := watch.end():
        log.warning("%s", warning)
    if not page.number:
        log.warning("no speech was found")


def _remotely(room: "RoomSettings", utterance: "Utterance", audio: "Signal") -> "Utterance":
    from micpick_server.service.remote import transcribe_remotely

    try:
        return asyncio.run(transcribe_remotely(room, utterance, audio))
    except JobError as error:
        log.warning("at %.1f s, %s", utterance.start, error)
        return utterance
