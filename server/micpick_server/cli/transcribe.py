"""`micpick transcribe`."""

import logging
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from micpick_server.cli import batch, common, inputs, writing
from micpick_server.errors import InputError, JobError, LimitError
from micpick_server.exports import EXPORTS
from micpick_server.jobs.memory import loading_for_good

if TYPE_CHECKING:
    from micpick_server.cli.transcribing import Transcribing
    from micpick_server.config.policy import Policy

log = logging.getLogger(__name__)

_BEST_EXISTS = "`--quality best` makes far fewer errors on real talk; it needs 'micpick[whisper]'"


def transcribe(
    files: Annotated[
        list[Path], Argument(help="One multi-channel file, or one a device; - for a pipe.")
    ],
    formats: Annotated[
        list[str] | None,
        common.one_of(*EXPORTS, flag="--format", help="Default text. Repeatable, for files."),
    ] = None,
    output_dir: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write NAME.srt and so on, and not standard output."),
    ] = None,
    each: Annotated[
        bool, Option("--each", help="Each file, or each in a folder, is a recording of its own.")
    ] = False,
    name_by_file: Annotated[
        bool, Option("--name-by-file", help="Each file is one person, who is named after it.")
    ] = False,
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
        Path | None, Option(help="Write the output stream to this WAV or FLAC file.")
    ] = None,
    output_rate: Annotated[
        int | None,
        Option(
            min=8_000,
            max=common.HIGHEST_OUTPUT_RATE,
            help="Of that file. Default: the sources', 16000 at least.",
        ),
    ] = None,
    output_stems: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write a WAV file for each person, with the others taken down."),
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
    with loading_for_good():
        from micpick_server.cli.sounds import WantedSounds
        from micpick_server.cli.transcribing import Choices, Transcribing
        from micpick_server.config.load import load_settings
        from micpick_server.config.policy import Policy
        from micpick_server.sources.opening import is_pipe, label_of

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
    settings, formats = common.chosen_room(service, room), [*dict.fromkeys(formats or ["text"])]
    common.check_speaker_flags(settings, voices, speaker_count)
    about_speakers = bool(voices or max_speakers or speaker_count)
    if each and (sequence or output_audio or output_stems or any(map(is_pipe, files))):
        raise InputError(
            "--each goes with neither --sequence, --output-audio, --output-stems nor a pipe"
        )
    if output_rate and not output_audio:
        raise InputError("--output-rate is that of --output-audio, which is not given")
    if name_by_file:
        if about_speakers:
            raise InputError("--name-by-file says who speaks, so --voice and --speakers cannot")
        settings = settings.model_copy(
            update={"speakers": False, "voices": {}, "speaker_count": None}
        )
    elif label_speakers and not settings.speakers:
        raise InputError("--label-speakers has nobody to label while `speakers` is false")
    elif output_stems and not settings.speakers:
        raise InputError("--output-stems needs `speakers`, or --name-by-file, to tell people apart")
    shown = label_speakers or any(EXPORTS[name].has_speakers for name in formats)
    if about_speakers and settings.speakers and not (shown or output_stems):
        log.warning("%s shows no speakers without --label-speakers", formats[0])
    if each:
        items = batch.each(files, formats, output_dir)
    else:
        items = [batch.whole(files, Path(label_of(files[0])).stem, formats, output_dir)]
    _check_outputs(items[0], output_dir)
    policy = Policy(settings)
    how = inputs.reading(sequence, streams, policy.english, rate, channels, sample_format)
    how = replace(how, silent_tracks=name_by_file)
    sounds = WantedSounds(output_audio, output_rate, output_stems, name_by_file)
    choices = Choices(how, true_rate, channel, label_speakers, name_by_file, sounds)
    with closing(Transcribing(service, policy, choices, len(items))) as run:
        if each:
            _transcribe_each(run, items)
        elif not run.transcribe(items[0], "Transcribing"):
            return log.warning("no speech was found")
    if common.errors.is_terminal and _could_be_better(policy):
        log.warning("%s", _BEST_EXISTS)


def _check_outputs(item: batch.Item, folder: Path | None) -> None:
    """Before the work, not after it."""
    for name, path in item.outputs.items():
        if path is None and not EXPORTS[name].is_text and common.output.is_terminal:
            raise InputError(f"{name} is no text: give --output-dir, or send it to a file with >")
    if folder is not None:
        writing.check_folder(folder)


def _transcribe_each(run: "Transcribing", items: list[batch.Item]) -> None:
    wanted, failed = [item for item in items if not item.done], list[str]()
    for number, item in enumerate(wanted, 1):
        common.errors.print(name := f"{item.files[0]} ({number} of {len(wanted)})", soft_wrap=True)
        try:
            if not run.transcribe(item, name):
                log.warning("no speech was found in %s", item.files[0])
        except (InputError, LimitError, JobError) as error:
            if run.failed_to_load:
                raise
            log.warning("%s", error)
            failed.append(f"{item.files[0]}: {error}")
    tally = f"{len(wanted) - len(failed)} transcribed, {len(items) - len(wanted)} done before"
    if failed:
        raise InputError("\n  ".join([f"{tally}, {len(failed)} failed:", *failed]))
    log.warning("%s", tally)


def _could_be_better(policy: "Policy") -> bool:
    """Not for someone who has chosen who writes the words."""
    chosen = {"quality", "recognizer", "remote", "grammar"}
    return policy.settings.model_fields_set.isdisjoint(chosen)
