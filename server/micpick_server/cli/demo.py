"""`micpick demo`."""

import asyncio
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING, Annotated

from rich.text import Text
from typer import Option

from micpick_server.cli import common
from micpick_server.errors import InputError

if TYPE_CHECKING:
    from micpick_client import AsyncClient
    from micpick_client.schemas import Utterance
    from micpick_server.config.service import Settings

_ROOM = "demo"
_USUAL_PORT = 8000  # that of `serve`, so that the same address works
_PIECE_S = 0.05  # sent at once. Longer adds delay, and shorter costs more messages
_COLOURS = ("yellow", "cyan", "magenta", "green")


def demo(
    port: Annotated[
        int | None, Option(help="Default 8000, or any free one if that is taken.")
    ] = None,
    fast: Annotated[bool, Option("--fast", help="Do not wait for real time.")] = False,
    stay: Annotated[
        bool | None, Option(help="Keep serving afterwards. Default: only on a terminal.")
    ] = None,
) -> None:
    """Play a simulated meeting through the live service, and serve its dashboard."""
    from micpick_server.api.network import listen
    from micpick_server.config.load import load_settings

    common.set_up_logging()
    if port is None:
        try:
            listen("127.0.0.1", port := _USUAL_PORT).close()
        except InputError:
            port = 0
    common.build_graph()
    with tempfile.TemporaryDirectory(prefix="micpick-demo-") as folder:
        settings = load_settings(None, {"host": "127.0.0.1", "port": port, "data_dir": folder})
        stay = (
            sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
            if stay is None
            else stay
        )
        # The room is named, or whoever follows it before a microphone joins is warned of a typo.
        own = {"database_url": None, "rooms": settings.rooms | {_ROOM: settings.room(_ROOM)}}
        asyncio.run(_run(settings.model_copy(update=own), fast, stay))


async def _run(settings: "Settings", fast: bool, stay: bool) -> None:
    from micpick_client import AsyncClient
    from micpick_server.api.server import serving, stop_signal

    stopping = stop_signal()
    async with serving(settings) as running, AsyncClient(running.url, running.token) as client:
        print(
            "Three talk beside a laptop, a phone and a tablet, and one interrupts. "
            "A fourth microphone hangs on the wall."
        )
        print(f"Dashboard: {running.url}/#room={_ROOM}\n", flush=True)
        shown: list[str] = []
        follower = asyncio.create_task(_follow(client, shown))
        await _send(client, fast, stopping)
        stored = await client.utterances(_ROOM)
        while len(shown) < len(stored) and not follower.done():
            await asyncio.wait([follower], timeout=0.05)
        follower.cancel()
        speakers = await client.speakers(_ROOM)
        shares = ", ".join(f"{each.name or each.id} {each.share:.0%}" for each in speakers)
        print(f"\nShares of the talk: {shares or 'none'}", flush=True)
        if stay and not stopping.is_set():
            print("The meeting is over. The dashboard stays up until Ctrl-C.", flush=True)
            await stopping.wait()


async def _send(client: "AsyncClient", fast: bool, stopping: asyncio.Event) -> None:
    from micpick_dsp.pcm import to_s16le
    from micpick_dsp.types import RATE, to_samples
    from micpick_server.simulation import MICROPHONES, meeting

    audio, size = await asyncio.to_thread(meeting), to_samples(_PIECE_S)
    async with AsyncExitStack() as stack:
        senders = [
            await stack.enter_async_context(client.microphone(_ROOM, name)) for name in MICROPHONES
        ]
        began = time.monotonic()
        for start in range(0, audio.shape[1], size):
            if stopping.is_set():
                break
            for sender, row in zip(senders, audio, strict=True):
                await sender.send(to_s16le(row[start : start + size]))
            await asyncio.sleep(0 if fast else began + start / RATE - time.monotonic())
        # All end together, or the room would wait for those still open.
        await asyncio.gather(*(sender.__aexit__(None, None, None) for sender in senders))


async def _follow(client: "AsyncClient", shown: list[str]) -> None:
    """Shows each utterance, and names its speaker as someone in the room would."""
    from micpick_server.simulation import ROLES

    names: dict[str | None, str] = {}
    async for event in client.events(_ROOM, after=0):
        if event.type != "utterance":
            continue
        _show(event, names.get(event.speaker) or event.speaker or "?")
        if event.speaker and event.speaker not in names and event.channel in ROLES:
            names[event.speaker] = name = ROLES[event.channel]
            await client.name_speaker(_ROOM, event.speaker, name)
            common.output.print(Text(f"{'':16}{event.speaker} is given the name {name}", "italic"))
        shown.append(event.id)


def _show(utterance: "Utterance", who: str) -> None:
    from micpick_server.jobs.stages import SEPARATION
    from micpick_server.speakers.changes import speaker_number

    colour = _COLOURS[(speaker_number(utterance.speaker or "") or 0) % len(_COLOURS)]
    ranking = "  ".join(f"{rank.channel} {rank.score:.2f}" for rank in utterance.ranking)
    if SEPARATION in utterance.applied:
        ranking += "  (separated from overlapping talk)"
    line = Text.assemble(
        f"{utterance.start:5.1f} s  ", (f"{who:7}", f"bold {colour}"), utterance.text
    )
    common.output.print(line, Text(f"{'':16}{ranking}", "dim"), sep="\n", soft_wrap=True)
