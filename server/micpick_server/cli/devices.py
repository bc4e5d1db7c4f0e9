"""`micpick devices`."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

from rich.live import Live
from rich.table import Table
from rich.text import Text
from typer import Option

from micpick_server.cli import common
from micpick_server.errors import DeviceError

if TYPE_CHECKING:
    from micpick_server.sources.soundcard import Card

_METER_FLOOR_DB = -70  # where the bar starts: about a quiet room, so that any talk shows


def devices(
    seconds: Annotated[
        float, Option(min=0, help="How long to check each level; 0 only lists.")
    ] = 1.0,
) -> None:
    """List the sound inputs, with the level that each one hears, and the outputs."""
    from micpick_server.sources.soundcard import list_inputs, list_outputs

    if inputs := list_inputs():
        levels = dict.fromkeys(inputs, "")
        # One at a time: several of the names may stand for one card.
        with Live(_table("Input", inputs, levels), console=common.output) as live:
            for each in inputs if seconds else ():
                for level in _levels(each, seconds):
                    levels[each] = level
                    live.update(_table("Input", inputs, levels))
    else:
        print("No sound inputs were found. Network devices and files need none.")
    if outputs := list_outputs():
        common.output.print("", _table("Output", outputs, {}))


def _table(kind: str, cards: list["Card"], levels: dict["Card", str]) -> Table:
    several = len({each.host for each in cards}) > 1
    more = *["Host API"] * several, *["Level"] * bool(levels)
    rows = Table("Index", kind, "Channels", "Rate", *more, box=None)
    for each in cards:
        cells = each.index, each.name, each.channels, each.rate, *[each.host] * several
        rows.add_row(*(Text(str(cell)) for cell in (*cells, *([levels[each]] if levels else []))))
    return rows


def _levels(source: "Card", seconds: float) -> Iterator[str]:
    """The level now, ten times a second, and last the highest."""
    from micpick_dsp.spectra import decibels
    from micpick_server.config.room_settings import SoundCard
    from micpick_server.sources.soundcard import Capture

    def meter(level_db: float) -> str:
        return (
            f"{level_db:4.0f} dB {'#' * int((level_db - _METER_FLOOR_DB) / 5)}"
            if level_db > -120
            else "silent"
        )

    try:
        with closing(Capture(SoundCard(device=str(source.index)))) as capture:
            heard: list[float] = []
            deadline = time.monotonic() + seconds + 3  # a suspended device takes time to wake
            while len(heard) < seconds * 10 and time.monotonic() < deadline:
                time.sleep(0.1)
                if (audio := capture.read()[0]).size:
                    heard.append(decibels(float(audio.var(axis=1).max())))
                    yield meter(heard[-1])
        yield meter(max(heard)) if heard else "delivers nothing"
    except DeviceError as error:
        yield str(error)
