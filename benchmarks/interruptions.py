"""Live talk across kills of the service and cuts of the network, against a run with none.

`python benchmarks/interruptions.py [SEED] [COUNT]` takes as long as the talk, about twenty minutes.
"""

import asyncio
import random
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import kit
from kit import RATE
from material import ROOT
from micpick_client import AsyncClient

sys.path.append(str(ROOT / "tests"))
from programs import Server
from wifi import Wifi

CUT_S, BETWEEN_S = (2, 30), (8, 16)
SECONDS_EACH = 50  # of talk for a kill and a cut


def rooms(seed, seconds):
    """Each with its devices' audio, and its turns. The first device is the one that is cut off."""

    def looped(name):
        path = kit.conversation(name, seed)
        audio, turns = kit.read(path), kit.turns_of(path)
        times = int(np.ceil(seconds / (once_s := audio.shape[1] / RATE)))
        return np.tile(audio, times), [
            turn | {edge: turn[edge] + n * once_s for edge in ("start", "end")}
            for n in range(times)
            for turn in turns
        ]

    (huddle, turns), (tracks, call) = looped("huddle"), looped("tracks")
    return {
        "One phone": (huddle[3:4], turns),
        "Two phones on a table": (huddle[[3, 0]], turns),
        "Two ends of a call": (np.array([tracks[:2].sum(axis=0), tracks[2:].sum(axis=0)]), call),
    }


async def disturb(server, wifi, seed, count):
    chance = random.Random(seed)
    for kill in chance.sample([True, False] * count, 2 * count):
        await asyncio.sleep(chance.uniform(*BETWEEN_S))
        if kill:
            server.process.kill()
            server.process.wait()
            assert "Traceback" not in server.log, server.log
            await asyncio.to_thread(server.start)
        else:
            wifi.down()
            await asyncio.sleep(chance.uniform(*CUT_S))
            wifi.up = True


async def speak(url, room, number, audio):
    async with AsyncClient(url) as client, client.microphone(room, f"d{number}", live=True) as own:
        await kit.send(own, audio[None], 1600, RATE)


async def run(folder, scenes, seed, count):
    """The lines and gaps of each room, and when its talk began."""
    with ExitStack() as cleanup:
        server = await asyncio.to_thread(Server, folder)
        cleanup.callback(server.stop)
        wifi = cleanup.enter_context(Wifi(server.port))
        trouble, began = asyncio.create_task(disturb(server, wifi, seed, count)), time.time()
        await asyncio.gather(
            *(
                speak(server.url if number else wifi.url, room, number, device)
                for room, (audio, _) in scenes.items()
                for number, device in enumerate(audio)
            )
        )
        assert trouble.done(), "the talk was over before the interruptions"
        trouble.result()
        async with AsyncClient(server.url) as client:
            return {
                room: (await client.utterances(room), await client.gaps(room), began)
                for room in scenes
            }


def scored(turns, lines, gaps, began):
    """Errors are counted by the wall clock, so a line with a wrong `time` is wrong."""
    heard = [
        line.model_dump() | {"start": at_s, "end": at_s + line.end - line.start}
        for line in lines
        for at_s in [line.time.timestamp() - began]
    ]
    off_s = np.ptp([line.time.timestamp() - line.start for line in lines])
    return kit.what_was_said(turns, heard), kit.who_said_what(turns, heard), off_s, len(gaps)


async def main(seed=0, count=20):
    scenes = rooms(seed, count * SECONDS_EACH)
    with tempfile.TemporaryDirectory(dir=kit.WORK) as folder:
        runs = (run(Path(folder, str(n)), scenes, seed, n) for n in (0, count))
        calm, troubled = await asyncio.gather(*runs)
    rows = [
        [room, kit.words_in(turns), *np.transpose(pair)[:2].ravel(), *pair[1][2:]]
        for room, (_, turns) in scenes.items()
        for pair in [[scored(turns, *each[room]) for each in (calm, troubled)]]
    ]
    with_them = f"with {count} kills and {count} cuts"
    header = ["Room", "Words", "Said", with_them, "Who", "with them", "Clock off, s", "Gaps"]
    kit.table(header, rows)


if __name__ == "__main__":
    asyncio.run(main(*map(int, sys.argv[1:])))
