"""`micpick transcribe`."""

import logging
import math
import sys
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from micpick_server.cli import common, inputs
from micpick_server.errors import InputError
from micpick_server.exports import EXPORTS, Page

if TYPE_CHECKING:
    from micpick_server.config.policy import Policy

log = logging.getLogger(__name__)

_LONG_S = 60
_BEST_EXISTS = "`--quality best` makes far fewer errors on real talk; it needs 'micpick[whisper]'"


def transcribe(
    files: Annotated[
        list[Path], Argument(help="One multi-channel file, or one file a device; - for a pipe.")
    ],
    format: Annotated[str, common.one_of(*EXPORTS, help="Of standard output.")] = "text",
    quality: common.Quality = None,
    reviser: common.Reviser = None,
    sequence: inputs.InSequence = False,
    streams: inputs.Streams = "auto",
    label_speakers: Annotated[
        bool, Option("--label-speakers", help="Say who spoke in text, srt and vtt too.")
    ] = False,
    max_speakers: common.MaxSpeakers = None,
    speaker_count: common.SpeakerCount = None,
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
    true_rate: inputs.TrueRate = None,
) -> None:
    """Transcribe a recording, from the best microphone of each turn, and say who spoke."""
    import numpy as np
    import soundfile

    from micpick_dsp.types import RATE
    from micpick_server.config.load import load_settings
    from micpick_server.engine.room import Room
    from micpick_server.engine.talk.excerpt import Excerpt
    from micpick_server.jobs.process import prepared
    from micpick_server.sources.files import AudioFile
    from micpick_server.sources.opening import is_pipe, label_of
    from micpick_server.sources.recordings import Recordings
    from micpick_server.sources.voice_samples import embeddings_in
    from micpick_server.transcription.recording import RecordingTranscriber
    from micpick_server.workers.command import CommandWorkers, usable_processes
    from micpick_server.workers.pool import needs_of

    common.set_up_logging()
    flags = {
        "selector": selector,
        **common.recognizer_flags(recognizer, whisper_model, language),
        **common.quality_flags(quality, reviser),
        "enhance": enhance,
        "output_mode": output_mode,
        "max_speakers": max_speakers,
        "speaker_count": speaker_count,
        "voices": common.named_files(voices),
    }
    service = load_settings(config, {"model_dir": model_dir}, flags)
    settings, export = common.chosen_room(service, room), EXPORTS[format]
    if label_speakers and not settings.speakers:
        raise InputError("--label-speakers has nobody to label while `speakers` is false")
    shows_speakers = settings.speakers and (label_speakers or export.has_speakers)
    if (voices or max_speakers or speaker_count) and settings.speakers and not shows_speakers:
        log.warning("%s shows no speakers without --label-speakers", format)
    page = Page(Path(label_of(files[0])).stem, labelled=label_speakers)
    policy = (core := Room(settings, service.limits.channels)).policy
    how = inputs.reading(sequence, streams, policy.english, rate, channels, sample_format)
    recordings = Recordings(inputs.opened(files, how, true_rate), channel)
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
        policy.check_runs()
        common.prepare_models([settings])
        revising = policy.reviser is not None
        count = usable_processes(recordings.seconds, revising)
        count = service.workers if "workers" in service.model_fields_set else count
        # A pipe may fall silent, and the text of what it has given must not wait for more.
        piped = len(files) == 1 and is_pipe(files[0])
        others = 0 if piped or policy.adapts_to_speakers else max(count - 1, 0)
        needs = needs_of(service, [policy], first=True, revisions=True)
        workers = stack.enter_context(closing(CommandWorkers(needs, others)))
        workers.built_in = prepared(needs)
        known = {
            name: embeddings_in(AudioFile(path), workers.built_in.networks.voiceprinter)
            for name, path in settings.voices.items()
        }
        transcriber = RecordingTranscriber(
            policy, known, workers, others, partial(log.warning, "%s")
        )
        bar = stack.enter_context(common.progress_bar())
        report = common.Reporter(
            bar, "Transcribing", recordings.seconds, recordings.seconds > _LONG_S
        )

        def write(before_s: float) -> None:
            had_head = page.number > 0
            text = "".join(export.item(each, page) for each in transcriber.release(before_s))
            if page.number:
                head = "" if had_head else export.head(page)
                print(head + text + export.until(page, before_s), end="", flush=True)

        def write_settled() -> None:
            if recordings.live:
                transcriber.keep_up(core.now_s)
            # Who said the first words is known best once the last are heard.
            if recordings.live or not shows_speakers:
                write(min(core.settled_s, transcriber.settled_s))

        if piped:
            inputs.end_pipes_at_ctrl_c()
        for product in recordings.play(core, write_settled):
            if isinstance(product, np.ndarray):
                sink.write(product.clip(-1, 1))
            elif isinstance(product, Excerpt):
                transcriber.add(product)
                report(min(core.now_s, transcriber.settled_s))
        transcriber.finish(lambda: report(min(core.now_s, transcriber.settled_s)))
        write(math.inf)
    sys.stdout.write(("" if page.number else export.head(page)) + export.tail)
    if not page.number:
        log.warning("no speech was found")
    elif common.errors.is_terminal and _could_be_better(policy):
        log.warning("%s", _BEST_EXISTS)


def _could_be_better(policy: "Policy") -> bool:
    """Not for someone who has chosen who writes the words."""
    chosen = {"quality", "recognizer", "remote", "grammar"}
    return policy.settings.model_fields_set.isdisjoint(chosen)
