"""`micpick stream`."""

import asyncio
import signal
import socket
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from micpick_server.cli import common, inputs
from micpick_server.errors import InputError

if TYPE_CHECKING:
    from micpick_dsp.types import Signal
    from micpick_server.sources.media.audio import Audio
    from micpick_server.sources.soundcard import Capture

_PIECE_S = 0.05  # of a file, sent at once. Longer adds delay, and shorter costs more messages


def stream(
    files: Annotated[
        list[Path] | None,
        Argument(help="An audio file, or - for a pipe; without one, a microphone is sent."),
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
        float | None, Option(min=0.2, help="Seconds of audio kept while disconnected; default 120.")
    ] = None,
    sequence: inputs.InSequence = False,
    streams: inputs.Streams = "auto",
    rate: inputs.Rate = None,
    channels: inputs.Channels = None,
    sample_format: inputs.SampleFormat = None,
    true_rate: inputs.TrueRate = None,
) -> None:
    """Send a microphone or a file to a room. A microphone or a pipe waits for the service."""
    from micpick_client import AsyncClient, Microphone
    from micpick_client.microphone import KEPT_S
    from micpick_dsp.pcm import to_s16le
    from micpick_server.api.server import stop_signal
    from micpick_server.config.room_settings import SoundCard
    from micpick_server.sources.opening import is_pipe
    from micpick_server.sources.soundcard import Capture

    common.set_up_logging()
    try:
        client = AsyncClient(url, token, ca_file)
    except ValueError as error:
        raise InputError(str(error)) from None
    live = not files or is_pipe(files[0])
    if not files:
        card = Capture(SoundCard(device=device))
        name, count, pieces = name or socket.gethostname(), card.channels, _from_card(card)
    elif len(files) > 1 and not sequence:
        raise InputError("send one file at a time, or join the parts of one take with --sequence")
    else:
        how = inputs.reading(sequence, streams, True, rate, channels, sample_format)
        audio = inputs.opened(files, how, true_rate)
        name = name or (socket.gethostname() if live else files[0].stem)
        count, pieces = sum(each.channels for each in audio), _from_files(audio, fast or live)
        # What writes to a pipe may be a microphone, which cannot wait.
        backlog = backlog or (KEPT_S if live else None)

    async def send_all(sender: Microphone) -> None:
        async for piece in pieces:
            await sender.send(to_s16le(piece))

    async def run() -> None:
        stopping = stop_signal()
        sender = client.microphone(
            room, name, channels=count, live=not files, backlog_s=backlog, wait=live
        )
        async with client, sender:
            common.errors.print(f"Sending {name!r} to the room {room!r}. Ctrl-C ends it.")
            sending = asyncio.create_task(send_all(sender))
            await asyncio.wait(
                [sending, asyncio.create_task(stopping.wait())], return_when=asyncio.FIRST_COMPLETED
            )
            if sending.done():
                sending.result()
            sending.cancel()
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if stopping.is_set():
                common.errors.print(
                    "Waiting until the last words are stored. Ctrl-C gives them up."
                )
        if lost_s := max(sender.dropped_s, sender.lost_s):
            common.errors.print(f"{lost_s:.1f} s of audio did not fit the backlog, and are lost.")

    asyncio.run(run())


async def _from_files(streams: Sequence["Audio"], fast: bool) -> AsyncIterator["Signal"]:
    """As one device: the room would take several for clocks of their own, and move them."""
    from micpick_dsp.types import RATE, to_samples
    from micpick_server.sources.playing import side_by_side

    due, size, blocks = time.monotonic(), to_samples(_PIECE_S), side_by_side(streams)
    while (block := await asyncio.to_thread(next, blocks, None)) is not None:
        for start in range(0, block.shape[1], size):
            yield (piece := block[:, start : start + size])
            due += piece.shape[1] / RATE
            await asyncio.sleep(0 if fast else due - time.monotonic())


async def _from_card(capture: "Capture") -> AsyncIterator["Signal"]:
    from micpick_dsp.pcm import Resampler

    resample = Resampler(capture.rate, capture.channels)
    with closing(capture):
        async for audio, lost_s in capture.pieces():
            if lost_s:
                common.errors.print(f"The input overflowed; {lost_s:.2f} s of audio were lost.")
            yield resample(audio)
