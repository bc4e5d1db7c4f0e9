"""`micpick evaluate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.table import Column, Table
from typer import Argument, Option

from micpick_server.cli import common, inputs, writing
from micpick_server.errors import InputError

if TYPE_CHECKING:
    from micpick_server.config.room_settings import RoomSettings


def evaluate(
    files: Annotated[
        list[Path], Argument(help="Recordings, each with NAME.json or NAME.stm beside it.")
    ],
    reference: Annotated[
        Path | None, Option(help="One reference, for files that are one meeting's devices.")
    ] = None,
    selector: Annotated[
        list[str] | None, Option(help="Repeatable. Default: all that can work.")
    ] = None,
    enhance: Annotated[
        list[str] | None, Option(help="Repeatable; each is tried with each selector.")
    ] = None,
    quality: common.Quality = None,
    reviser: common.Reviser = None,
    recognizer: common.Recognizer = None,
    whisper_model: common.WhisperModel = None,
    language: common.Language = None,
    microphones: Annotated[
        bool, Option(help="Score each microphone, their mean and the oracle.")
    ] = True,
    format: Annotated[str, common.one_of("table", "json", help="Of standard output.")] = "table",
    report: Annotated[
        Path | None, Option(help="Write an HTML report with plots to this file.")
    ] = None,
    config: common.Config = None,
    room: common.RoomName = None,
    max_speakers: common.MaxSpeakers = None,
    speaker_count: common.SpeakerCount = None,
    model_dir: common.ModelDir = None,
    sequence: inputs.InSequence = False,
    streams: inputs.Streams = "auto",
    rate: inputs.Rate = None,
    channels: inputs.Channels = None,
    sample_format: inputs.SampleFormat = None,
    true_rate: inputs.TrueRate = None,
) -> None:
    """Compare microphones and selectors on recordings with reference transcripts."""
    from micpick_server.config.load import load_settings
    from micpick_server.config.policy import Policy
    from micpick_server.engine.room import Room
    from micpick_server.evaluation.references import read_reference
    from micpick_server.evaluation.run import evaluate
    from micpick_server.jobs.process import prepared
    from micpick_server.sources.opening import label_of
    from micpick_server.sources.recordings import Recordings
    from micpick_server.workers.pool import needs_of

    common.set_up_logging()
    flags = common.recognizer_flags(recognizer, whisper_model, language)
    flags |= common.quality_flags(quality, reviser) | {
        "max_speakers": max_speakers,
        "speaker_count": speaker_count,
    }
    service = load_settings(config, {"model_dir": model_dir}, flags)
    settings = common.chosen_room(service, room)
    common.check_speaker_flags(settings, None, speaker_count)
    policy = Policy(settings)
    variants = _variants(
        settings,
        *([name.lower() for name in names] for names in (selector or ["all"], enhance or [])),
    )
    how = inputs.reading(sequence, streams, policy.english, rate, channels, sample_format)
    meetings = []
    for paths, text in _meetings(files, reference, sequence):
        name = Path(label_of(paths[0])).stem
        meetings.append(
            (name, read_reference(text, name), Recordings(inputs.opened(paths, how, true_rate)))
        )
    if report is not None and not report.exists():
        writing.check_folder(report.parent)
    elif report is not None and report.is_dir():
        raise InputError(f"--report takes a file's name, and {report} is a folder")
    policy.check_runs()
    common.prepare_models([settings])
    models, results = prepared(needs_of(service, [policy], first=True, revisions=True)), []
    with common.progress_bar() as bar:
        for name, turns, audio in meetings:
            core, progress = (
                Room(settings, service.limits.channels),
                common.Reporter(bar, name, audio.seconds, True),
            )
            results.append(
                evaluate(name, audio, turns, core, variants, models, microphones, progress)
            )
    if format == "json":
        print(json.dumps({"recordings": [result.model_dump() for result in results]}, indent=1))
    for result in results if format == "table" else ():
        titles, rows = result.table()
        numbers = (Column(title, justify="right") for title in titles)
        table = Table(f"{result.recording}: {result.words} words", *numbers, box=None)
        for row in rows:
            table.add_row(*row)
        common.output.print(table, "")
    if report is not None:
        from micpick_server.evaluation.report import html_report

        writing.write_file(report, html_report(results).encode(errors="replace"))


def _meetings(
    files: list[Path], reference: Path | None, sequence: bool
) -> list[tuple[list[Path], Path]]:
    """Each meeting's audio files and its reference, which may also stand among the files."""
    from micpick_server.evaluation.references import SUFFIXES

    texts = [path for path in files if path.suffix.lower() in SUFFIXES]
    texts += [reference] if reference else []
    audio = [path for path in files if path not in texts]
    if not audio:
        raise InputError("give the audio as well as the reference")
    if len(texts) == 1:
        return [(audio, texts[0])]
    meetings = []
    for paths in [audio] if sequence else [[path] for path in audio]:
        path = paths[0]
        beside = sorted(path.parent.glob("*"), key=lambda text: text.suffix.lower())
        found = [
            text
            for text in (*texts, *beside)
            if text.suffix.lower() in SUFFIXES and text.stem.casefold() == path.stem.casefold()
        ]
        if not found:
            raise InputError(
                f"{path} has no {path.stem}.json or {path.stem}.stm beside it; use --reference"
            )
        meetings.append((paths, min(found, key=lambda text: text.stem != path.stem)))
    return meetings


def _variants(
    base: "RoomSettings", selectors: list[str], stages: list[str]
) -> dict[str, "RoomSettings"]:
    """The rows to compare. With no `stages`: selection alone, and then the room as configured.

    Speakers are found in that last row, and in all rows if the selectors are named one by one.
    Those rows also get the words of the room's `remote`, and at `best` are revised.
    """
    from pydantic import ValidationError

    from micpick_dsp.measures import SIGNAL_MEASURES
    from micpick_models.measures import DECODER_MEASURES
    from micpick_server.config.load import describe
    from micpick_server.config.policy import Policy, checked_room
    from micpick_server.config.room_settings import RoomSettings
    from micpick_server.evaluation.variant import for_comparing
    from micpick_server.jobs.selector import PRESETS

    possible = [
        name for name, m in SIGNAL_MEASURES.items() if not m.needs or getattr(base, m.needs)
    ]
    every = [*possible, *(DECODER_MEASURES if Policy(base).english else ()), *PRESETS]
    names = [
        name
        for text in selectors
        for part in text.split(",")
        for name in (every if part == "all" else [part])
    ]
    pairs = [
        (name, stage) for name in names for text in stages or ["none"] for stage in text.split(",")
    ]
    if not stages and base.selector in names:
        pairs.append((base.selector, base.enhance))
    named = not any("all" in text.split(",") for text in selectors)
    last = (base.selector, pairs[-1][1])
    given, variants = {key: getattr(base, key) for key in RoomSettings.model_fields}, {}
    for name, stage in pairs:
        whole, fields = named or (name, stage) == last, {"selector": name, "enhance": stage}
        try:
            room = checked_room(**given | fields | {"voices": {}})
        except ValidationError as error:
            raise InputError(describe(error.errors())) from None
        speakers = Policy(room).adapts_to_speakers or (base.speakers and whole)
        room = (room if whole else for_comparing(room)).model_copy(update={"speakers": speakers})
        Policy(room).check_runs()
        label = name if stage == "none" else f"{name}, enhance {stage}"
        label += ", remote" * bool(Policy(room).remote)
        variants[f"{label}, revised" if Policy(room).reviser else label] = room
    return variants
