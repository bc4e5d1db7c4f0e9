"""`micpick devices` and `stream`."""

import asyncio
import socket
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.live import Live
from rich.table import Table
from typer import Argument, Option

from micpick_server.cli import common
from micpick_server.errors import DeviceError, InputError

if TYPE_CHECKING:
    from micpick_dsp.types import Signal
    from micpick_server.sources.files import AudioFile
    from micpick_server.sources.soundcard import Capture, Input

_METER_FLOOR_DB = -70
_PIECE_S = 0.05


def devices(
    seconds: Annotated[
        float, Option(min=0, help="How long to check each level; 0 only lists.")
    ] = 1.0,
) -> None:
    """List the sound inputs, with the level that each one hears."""
    from micpick_server.sources.soundcard import list_inputs

    if not (inputs := list_inputs()):
        print("No sound inputs were found. Network devices and files need none.")
        return
    levels = dict.fromkeys(inputs, "")

    def table() -> Table:
        rows = Table("Index", "Name", "Channels", "Rate", "Level", box=None)
        for each, level in levels.items():
            rows.add_row(str(each.index), each.name, str(each.channels), str(each.rate), level)
        return rows

    # One at a time: several of the names may stand for one card.
    with Live(table(), console=common.output) as live:
        for each in inputs if seconds else ():
            for level in _levels(each, seconds):
                levels[each] = level
                live.update(table())


def _levels(source: "Input", seconds: float) -> Iterator[str]:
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


def stream(
    file: Annotated[
        Path | None, Argument(help="An audio file; without one, a microphone is sent.")
    ] = None,
    url: Annotated[str, Option(help="The service.")] = "http://127.0.0.1:8000",
    room: Annotated[str, Option()] = "default",
    device: Annotated[str, Option(help="The sound card, by index or name.")] = "default",
    name: Annotated[
        str | None, Option(help="In the room; by default the file's or this machine's.")
    ] = None,
    token: Annotated[
        str | None, Option(envvar="MICPICK_TOKEN", help="With the scope `audio`.")
    ] = None,
    ca_file: Annotated[str | None, Option(help="A certificate to trust.")] = None,
    fast: Annotated[bool, Option("--fast", help="Send a file as fast as it is taken.")] = False,
    backlog: Annotated[
        float, Option(min=0.2, help="Seconds of audio kept while disconnected.")
    ] = 3.0,
) -> None:
    """Send a microphone or a file to a room, reconnecting as needed."""
    from micpick_client import AsyncClient, Microphone
    from micpick_dsp.pcm import Resampler, to_s16le
    from micpick_server.api.server import stop_signal
    from micpick_server.config.room_settings import SoundCard
    from micpick_server.sources.files import AudioFile
    from micpick_server.sources.soundcard import Capture

    common.set_up_logging()
    try:
        client = AsyncClient(url, token, ca_file)
    except ValueError as error:
        raise InputError(str(error)) from None
    source = AudioFile(file) if file else Capture(SoundCard(device=device))
    name = name or (file.stem if file else socket.gethostname())

    async def run() -> None:
        stopping, resample = stop_signal(), Resampler(source.rate, source.channels)
        pieces = _from_file(source, fast) if isinstance(source, AudioFile) else _from_card(source)
        sender = client.microphone(
            room, name, channels=source.channels, live=not file, backlog_s=backlog
        )
        async with client, sender:
            common.errors.print(f"Sending {name!r} to the room {room!r}. Ctrl-C ends it.")
            sending = asyncio.create_task(send_all(pieces, resample, sender))
            await asyncio.wait(
                [sending, asyncio.create_task(stopping.wait())], return_when=asyncio.FIRST_COMPLETED
            )
            if sending.done():
                sending.result()
            sending.cancel()
        if sender.dropped_s:
            common.errors.print(f"{sender.dropped_s:.1f} s of audio did not fit the backlog.")

    async def send_all(
        pieces: AsyncIterator["Signal"], resample: Resampler, sender: Microphone
    ) -> None:
        async for piece in pieces:
            await sender.send(to_s16le(resample(piece)))

    asyncio.run(run())


async def _from_file(file: "AudioFile", fast: bool) -> AsyncIterator["Signal"]:
    due, size = time.monotonic(), int(file.rate * _PIECE_S)
    for block in file.blocks():
        for start in range(0, block.shape[1], size):
            yield (piece := block[:, start : start + size])
            due += piece.shape[1] / file.rate
            await asyncio.sleep(0 if fast else due - time.monotonic())


async def _from_card(capture: "Capture") -> AsyncIterator["Signal"]:
    with closing(capture):
        async for audio, lost_s in capture.pieces():
            if lost_s:
                common.errors.print(f"The input overflowed; {lost_s:.2f} s of audio were lost.")
            yield audio
