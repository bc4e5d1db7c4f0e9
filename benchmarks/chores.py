"""A live room while a million lines are exported and deleted: `python benchmarks/chores.py`.

Its parts are `sqlite` and `postgresql`, which needs a database in MICPICK_BENCH_DATABASE.
MICPICK_BENCH_EXPORTS names other formats than "text html", and MICPICK_BENCH_LINES another size.
"""

import asyncio
import os
import tempfile
import time
import uuid
from functools import partial

import httpx
import numpy as np

import kit
from kit import BLOCK, RATE
from micpick_client import AsyncClient
from micpick_dsp.pcm import to_s16le
from million import database_url, fill

EXPORTS = os.environ.get("MICPICK_BENCH_EXPORTS", "text html").split()
MEETING, QUIET_S, PROBED_EVERY_S = "long", 20, 0.05


def sentence():
    """(1, samples) of a short one between two seconds of silence, in whole blocks."""
    short = next(each for each in kit.corpus("dev") if 4 <= len(each.text.split()) <= 6)
    audio, _ = kit.in_a_row([short])
    return audio[:, : audio.shape[1] // BLOCK * BLOCK]


async def beside(service, chore):
    """A new room says one sentence over and over, until the chore is done and a line has come.

    A stall could fall between two lines, so another room stores an event twenty times a second.

    Returns:
        The chore's seconds, each line's after its last word, each write's, and the notices.
    """
    room, audio, late_s, writes_s, notices = uuid.uuid4().hex, sentence(), [], [], []
    heard = asyncio.Event()

    async def talk(microphone):
        sent = 0
        while True:
            await asyncio.sleep(began + (sent + BLOCK) / RATE - time.monotonic())
            await microphone.send(to_s16le(audio[:, sent % audio.shape[1] :][:, :BLOCK]))
            sent += BLOCK

    async def watch(client):
        async for event in client.events(room, after=0):
            if event.type == "utterance":
                late_s.append(time.monotonic() - began - event.words[-1].end)
                heard.set()
            elif event.type == "notice":
                notices.append(event.code)

    async def write(http):
        meeting = (await http.post("probe/meetings")).raise_for_status().json()["id"]
        while True:
            answer = await http.patch(f"probe/meetings/{meeting}", json={"name": "Renamed"})
            writes_s.append(answer.raise_for_status().elapsed.total_seconds())
            await asyncio.sleep(PROBED_EVERY_S)

    async with (
        AsyncClient(service.url) as client,
        httpx.AsyncClient(base_url=f"{service.url}/v1/rooms", timeout=None) as http,
        client.microphone(room) as microphone,
        asyncio.TaskGroup() as group,
    ):
        began = time.monotonic()
        tasks = [*map(group.create_task, (talk(microphone), watch(client), write(http)))]
        await heard.wait()
        del late_s[:], writes_s[:]
        started = time.monotonic()
        await chore(http)
        took_s = time.monotonic() - started
        heard.clear()
        await heard.wait()
        for task in tasks:
            task.cancel()
    return took_s, late_s, writes_s, notices


async def export(room, name, http):
    query = {"format": name, "meeting": MEETING}
    async with http.stream("GET", f"{room}/transcript", params=query) as answer:
        async for _ in answer.raise_for_status().aiter_raw():
            pass


async def delete(room, http):
    (await http.delete(f"{room}/meetings/{MEETING}")).raise_for_status()
    assert not (await http.get(f"{room}/utterances")).json()["utterances"]
    await asyncio.sleep(10)  # the search index is merged after the answer


def measure(title, url):
    room, rows, usual_s = uuid.uuid4().hex, [], None
    chores = {"Nothing": lambda http: asyncio.sleep(QUIET_S)}
    chores |= {f"Export as `{name}`": partial(export, room, name) for name in EXPORTS}
    chores["Delete"] = partial(delete, room)
    kit.WORK.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=kit.WORK) as folder:
        variables = fill(folder, url, [room], MEETING)
        os.sync()
        with kit.service("--data-dir", folder, **variables) as service:
            for name, chore in chores.items():
                took_s, late_s, writes_s, notices = asyncio.run(beside(service, chore))
                usual_s = usual_s or np.median(late_s)
                later = [f"{s - usual_s:+.2f}" for s in (np.median(late_s), max(late_s))]
                slowest, load = f"{max(writes_s):.2f}", os.getloadavg()[0]
                row = (
                    name,
                    round(took_s),
                    len(late_s),
                    ", ".join(later),
                    slowest,
                    len(notices),
                    load,
                )
                rows.append(row)
    print(f"With no chore, a line comes {usual_s:.2f} s after its last word.\n")
    header = "Takes, s", "Lines", "Later by, s: median, most", "Slowest write, s", "Notices", "Load"
    kit.table([title, *header], rows)


def sqlite():
    measure("SQLite", None)


def postgresql():
    measure("PostgreSQL", database_url())


if __name__ == "__main__":
    kit.run(sqlite, postgresql)
