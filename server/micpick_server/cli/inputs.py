"""The options that say how recordings are read, for every command that takes them."""

import signal
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from micpick_server.errors import InputError

if TYPE_CHECKING:
    from micpick_server.sources.media.audio import Audio
    from micpick_server.sources.opening import InputOptions

InSequence = Annotated[
    bool, Option("--sequence", help="The files are parts of one take: join them as given.")
]
Streams = Annotated[
    str, Option(help="A file's audio streams: auto (no dubs or descriptions), all, or as 1,3.")
]
Rate = Annotated[int | None, Option(metavar="HZ", help="Of raw samples; default 16000.")]
TrueRate = Annotated[
    int | None,
    Option(metavar="HZ", min=1000, max=768_000, help="Of files whose header gives a wrong rate."),
]
Channels = Annotated[int | None, Option(metavar="N", help="Of raw samples; default 1.")]
SampleFormat = Annotated[
    str | None, Option(help="Of raw samples: s16le (default), s24le, s32le, f32le, u8 or mulaw.")
]


def reading(
    sequence: bool,
    streams: str,
    english: bool,
    rate: int | None,
    channels: int | None,
    sample_format: str | None,
) -> "InputOptions":
    """Any of the last three says that the samples are raw."""
    from micpick_dsp.pcm import FORMATS
    from micpick_dsp.types import RATE
    from micpick_server.choices import chosen
    from micpick_server.config.room_settings import parse_streams
    from micpick_server.sources.opening import InputOptions
    from micpick_server.sources.stream import StreamFormat

    raw = None
    if (rate, channels, sample_format) != (None, None, None):
        # arecord writes S16_LE.
        name = chosen("sample format", (sample_format or "s16le").replace("_", ""), FORMATS)
        raw = StreamFormat(
            RATE if rate is None else rate, 1 if channels is None else channels, name
        )
    return InputOptions(sequence, parse_streams(streams), english, raw)


def opened(paths: Sequence[Path], how: "InputOptions", true_rate: int | None) -> list["Audio"]:
    from micpick_server.sources.media.audio import UnknownFormatError
    from micpick_server.sources.media.relabelled import Relabelled
    from micpick_server.sources.opening import open_audio

    try:
        found = open_audio(paths, how)
    except UnknownFormatError as error:
        raise InputError(
            f"{error}; for raw samples, give --rate, --channels and --sample-format"
        ) from None
    return [Relabelled(audio, true_rate) for audio in found] if true_rate else found


def end_pipes_at_ctrl_c() -> None:
    """It is how a live recording is ended, and must not cost the last words. A second one quits."""
    from micpick_server.sources.media import piped

    def end(*_: object) -> None:
        signal.signal(signal.SIGINT, before)
        piped.ended.set()

    before = signal.signal(signal.SIGINT, end)
