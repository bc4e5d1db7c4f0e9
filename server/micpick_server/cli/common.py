"""Options and console output that several commands share."""

import json
import logging
import os
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from typer import BadParameter, Option

from micpick_server.choices import chosen
from micpick_server.errors import InputError

if TYPE_CHECKING:
    from micpick_server.config.room_settings import RoomSettings
    from micpick_server.config.service import Settings

Config = Annotated[
    Path | None, Option(envvar="MICPICK_CONFIG", help="A TOML or YAML file of settings.")
]
RoomName = Annotated[
    str | None, Option(help="The room of the configuration whose settings to use.")
]
ModelDir = Annotated[Path | None, Option(help="A model folder from `micpick adapt` or `train`.")]
Selector = Annotated[
    str | None, Option(help="auto (default), a measure such as ev, ev+nbest or ev:3/nbest.")
]
Recognizer = Annotated[
    str | None, Option(help="two-pass (default), hmm, whisper, or gmm for a grammar.")
]
WhisperModel = Annotated[
    str | None,
    Option(metavar="NAME|DIR", help="Use Whisper: a name such as small, or a model's folder."),
]
Quality = Annotated[
    str | None,
    Option(metavar="fast|best", help="With best, a large model revises the first text."),
]
Reviser = Annotated[
    str | None,
    Option(
        metavar="NAME|DIR|URL",
        help="The model for best: of faster-whisper or onnx-asr, `remote`, or an endpoint.",
    ),
]
Language = Annotated[
    str | None, Option(metavar="CODE", help="Such as fr, or auto. Any but en needs --quality best.")
]
Enhance = Annotated[str | None, Option(help="auto (default), none, or stages such as notch+wpe.")]
HIGHEST_OUTPUT_RATE = 384_000  # FLAC cannot hold twice that
OutputMode = Annotated[
    str | None, Option(help="Of the output stream: instant (default), lookahead or mix.")
]
MaxSpeakers = Annotated[int | None, Option(metavar="N", help="Find no more speakers than this.")]
SpeakerCount = Annotated[
    int | None, Option("--speakers", metavar="N", help="Exactly this many people speak.")
]
Voices = Annotated[
    list[str] | None,
    Option("--voice", metavar="NAME=FILE", help="Name someone from a sample. Repeatable."),
]

errors = Console(stderr=True, markup=False, highlight=False)
output = Console(markup=False, highlight=False)


def one_of(*choices: str, help: str, flag: str | None = None) -> Any:
    """An option that takes them in any case, and suggests one for a misspelling."""

    def parse(text: str) -> str:
        try:
            return chosen("choice", text, choices)
        except InputError as error:
            raise BadParameter(str(error)) from None

    return Option(*filter(None, [flag]), parser=parse, metavar="|".join(choices), help=help)


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry | getattr(record, "fields", {}))


def set_up_logging(style: str = "plain") -> None:
    """`plain` for a command, `text` or `json` for a service. Libraries log only warnings."""
    formats = {
        "plain": logging.Formatter("micpick: %(message)s"),
        "text": logging.Formatter("%(asctime)s %(levelname)s %(message)s"),
        "json": _JsonLines(),
    }
    # Its own descriptor: PortAudio's start sends standard error to nowhere for a moment.
    handler = logging.StreamHandler(os.fdopen(os.dup(2), "w", errors="backslashreplace"))
    handler.setFormatter(formats[style])
    # At INFO, uvicorn and httpx would log URLs, and with them tokens.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("micpick_server").setLevel(
        logging.WARNING if style == "plain" else logging.INFO
    )


def progress_bar() -> Progress:
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    return Progress(
        *columns,
        TimeRemainingColumn(),
        console=errors,
        transient=True,
        redirect_stdout=output.is_terminal,
        disable=not errors.is_terminal,
    )


class Reporter:
    """A bar on a terminal; elsewhere, a line for each tenth of a long task."""

    def __init__(self, bar: Progress, description: str, total: float, long: bool) -> None:
        self._bar, self._description, self._total = bar, description, total
        self._task = bar.add_task(description, total=total or None)
        self._tenths = 0 if long and bar.disable and total else 10

    def __call__(self, done: float) -> None:
        self._bar.update(self._task, completed=done)
        if self._tenths < 10 and (tenths := min(10, int(10 * done / self._total))) > self._tenths:
            self._tenths = tenths
            errors.print(f"{self._description}: {tenths}0%")


def build_graph() -> None:
    from micpick_models.search import build

    if build.is_built():
        build.ensure_built()  # which mends it, if a part is missing
        return
    errors.print("First start: building the search graph, which is kept for next time.")
    with progress_bar() as bar:
        task = bar.add_task("Waiting for another build", total=1)
        build.ensure_built(lambda step, done: bar.update(task, description=step, completed=done))


def recognizer_flags(
    recognizer: str | None, whisper_model: str | None, language: str | None
) -> dict[str, object]:
    """A model on the command line overrules a file's recognizer."""
    from micpick_models.recognizers.loading import located

    return {
        "recognizer": recognizer or (whisper_model and "whisper"),
        "whisper_model": whisper_model and located(whisper_model, Path()),
        "language": language,
    }


def quality_flags(quality: str | None, reviser: str | None) -> dict[str, object]:
    """A reviser on the command line overrules a file's quality."""
    from micpick_models.recognizers.loading import located
    from micpick_server.config.room_settings import REMOTE, is_address

    if reviser and not (is_address(reviser) or reviser.lower() == REMOTE):
        reviser = located(reviser, Path())
    return {"quality": quality or (reviser and "best"), "reviser": reviser}


def prepare_models(rooms: Iterable["RoomSettings"]) -> None:
    """Fetch and build what they need, where the progress shows. Quick when repeated."""
    from micpick_models.recognizers.loading import fetch
    from micpick_server.config.policy import Policy

    for policy in map(Policy, rooms):
        for model in filter(None, (policy.first_model, policy.reviser)):
            fetch(model)
    build_graph()


def chosen_room(settings: "Settings", name: str | None) -> "RoomSettings":
    """The named room of the configuration, or its only one, or its defaults."""
    if name is None:
        return (
            next(iter(settings.rooms.values())) if len(settings.rooms) == 1 else settings.defaults
        )
    if name not in settings.rooms:
        raise InputError(
            f"the configuration has no room {name!r}; it has: {', '.join(settings.rooms) or 'none'}"
        )
    return settings.rooms[name]


def check_speaker_flags(room: "RoomSettings", voices: list[str] | None, count: int | None) -> None:
    """A service passes over a room that has no speakers, but here there is only the one."""
    if (voices or count) and not room.speakers:
        flag = "--voice can name" if voices else "--speakers can count"
        raise InputError(f"{flag} nobody while `speakers` is false")


def named_files(voices: list[str] | None) -> dict[str, Path]:
    """The values of `--voice`. Names and paths may both hold an equals sign."""
    named: dict[str, Path] = {}
    for text in voices or ():
        parts = [(text[:at], text[at + 1 :]) for at, sign in enumerate(text) if sign == "="]
        pairs = [(name.strip(), Path(file).expanduser()) for name, file in parts if file]
        if not pairs or not pairs[0][0]:
            raise InputError(f"--voice takes NAME=FILE, as in Ada=ada.wav, unlike {text!r}")
        name, path = next((pair for pair in pairs if pair[1].exists()), pairs[0])
        if name in named:
            raise InputError(f"--voice names {name!r} twice; give one sample for each person")
        named[name] = path.absolute()
    return named
