"""The flags that say how a service is set up, for `serve` and `check`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from micpick_server.cli import common

if TYPE_CHECKING:
    from micpick_server.config.service import Settings

DEFAULT_ROOM = "default"

Nats = Annotated[
    str | None, Option(metavar="URL", help="A NATS server with JetStream, to share out jobs.")
]
Workers = Annotated[int | None, Option(help="Decoding processes, one core each (default 1).")]


@dataclass(frozen=True)
class ServiceOptions:
    config: common.Config = None
    host: Annotated[str | None, Option(help="Default 127.0.0.1. Any other needs a token.")] = None
    port: Annotated[int | None, Option(help="Default 8000; 0 takes a free one.")] = None
    data_dir: Annotated[Path | None, Option(help="Where transcripts are stored.")] = None
    device: Annotated[
        list[str] | None, Option(help="A sound card, by index or name. Repeatable.")
    ] = None
    output_device: Annotated[
        str | None, Option(metavar="NAME", help="Play the output stream to this sound card.")
    ] = None
    room: Annotated[
        str | None, Option(help="The room of --device and --output-device, if not `default`.")
    ] = None
    quality: common.Quality = None
    reviser: common.Reviser = None
    selector: common.Selector = None
    recognizer: common.Recognizer = None
    whisper_model: common.WhisperModel = None
    language: common.Language = None
    enhance: common.Enhance = None
    output_mode: common.OutputMode = None
    max_speakers: common.MaxSpeakers = None
    speaker_count: common.SpeakerCount = None
    voices: common.Voices = None
    model_dir: common.ModelDir = None
    workers: Workers = None
    nats: Nats = None
    tls_cert: Annotated[Path | None, Option(help="A PEM certificate.")] = None
    tls_key: Annotated[Path | None, Option(help="Its key.")] = None
    tls_self_signed: Annotated[
        bool, Option("--tls-self-signed", help="Make and use a certificate.")
    ] = False

    def settings(self) -> "Settings":
        from micpick_server.config.load import load_settings

        tls = {"cert": self.tls_cert, "key": self.tls_key}
        cards = {"devices": self.device, "output_device": self.output_device}
        return load_settings(
            self.config,
            {
                "host": self.host,
                "port": self.port,
                "data_dir": self.data_dir,
                "model_dir": self.model_dir,
                "workers": self.workers,
                "nats": {"url": self.nats},
                "tls": tls | {"self_signed": self.tls_self_signed or None},
                "rooms": {DEFAULT_ROOM if self.room is None else self.room: cards},
            },
            {
                "selector": self.selector,
                **common.recognizer_flags(self.recognizer, self.whisper_model, self.language),
                **common.quality_flags(self.quality, self.reviser),
                "enhance": self.enhance,
                "output_mode": self.output_mode,
                "max_speakers": self.max_speakers,
                "speaker_count": self.speaker_count,
                "voices": common.named_files(self.voices),
            },
        )


def with_service_options(command: Callable[..., None]) -> Callable[..., None]:
    """For typer, a command's first parameter becomes the flags of ServiceOptions."""
    _, *own = inspect.signature(command).parameters.values()
    flags = inspect.signature(ServiceOptions).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        command(ServiceOptions(**{name: given.pop(name) for name in flags}), **given)

    parameters = [*own, *flags.values()]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
