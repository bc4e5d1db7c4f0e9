"""Delay and load in real time: `python benchmarks/live.py [PART...]`, when idle."""

import asyncio
import multiprocessing
import time
from contextlib import AsyncExitStack

import httpx
import numpy as np
from websockets.asyncio.client import connect

import kit
from kit import BLOCK, RATE
from micpick_client import AsyncClient
from streaming import Run, material, percentiles, served, stream

SUBSCRIBERS, ROOMS = 200, 8
NO_PARTIALS = {"MICPICK_DEFAULTS__PARTIALS": "false"}


def delays(name, variants):
    (audio, turns), rows = material(name), []
    for label, variables in variants.items():
        run = served(audio, live=True, **variables)
        late_s = run.after_last_words_s() if name == "table" else run.after_turns_s(turns)
        rows.append(
            [
                label,
                percentiles(late_s, 50, 95),
                percentiles(run.to_first_partials_s(), 50, 95),
                f"{run.cpu.sum():.3f} ({run.cpu[0]:.3f} + {run.cpu[1]:.3f})",
                round(run.peak_mb),
                len(run.of_type("notice")),
            ]
        )
    header = "Final text: median, p95", "First text", "CPU (gateway + worker)", "Peak MB", "Notices"
    kit.table([f"`{name}`", *header], rows)


def table():
    delays("table", {"Default": {}, "No partials": NO_PARTIALS})


def huddle():
    delays("huddle", {kit.RELEASE: kit.released(), "Default": {}, "No partials": NO_PARTIALS})


def silence():
    async def cost(service, block, follow):
        """Over fifteen seconds, once the room has settled."""
        audio = np.random.default_rng(0).standard_normal((6, 21 * RATE), "f4") * 0.001
        sending = asyncio.create_task(
            stream(service, audio, f"{block}{follow}", True, follow, block)
        )
        await asyncio.sleep(5.5)
        before = service.cpu_s().sum()
        await asyncio.sleep(15)
        spent = service.cpu_s().sum() - before
        await sending
        return 100 * spent / 15

    cases = {
        "20 ms frames": (BLOCK, False),
        "20 ms, watched": (BLOCK, True),
        "100 ms": (5 * BLOCK, False),
        "100 ms, watched": (5 * BLOCK, True),
    }
    rows = []
    for label, variables in {kit.RELEASE: kit.released(), "Default": {}}.items():
        with kit.service(**variables) as service:
            costs = [asyncio.run(cost(service, *case)) for case in cases.values()]
        rows.append([label, service.start_s, *(f"{each:.2f}" for each in costs)])
    kit.table(["Silent, % of a core", "Start, s", *cases], rows)


async def crowded(service):
    """The lags of the output stream, with many subscribers to the events."""
    run, lags_s = Run(), []

    async def drain(socket):
        async for _ in socket:
            pass

    async def listen(client):
        samples = 0
        async for audio in client.output("room"):
            lags_s.append(time.monotonic() - run.sent[min(samples // BLOCK, len(run.sent) - 1)])
            samples += len(audio) // 2

    async with AsyncExitStack() as stack:
        address = f"ws{service.url[4:]}/v1/rooms/room/events"
        sockets = [
            await stack.enter_async_context(connect(address, proxy=None))
            for _ in range(SUBSCRIBERS)
        ]
        client = await stack.enter_async_context(AsyncClient(service.url))
        tasks = [asyncio.create_task(work) for work in (listen(client), *map(drain, sockets))]
        await stream(service, material("table")[0][:, : 40 * RATE], live=True, run=run)
        for task in tasks:
            task.cancel()
    print(f"Output stream's lag, ms (median, p99): {percentiles(1000 * np.array(lags_s), 50, 99)}")


def crowd():
    with kit.service() as service, httpx.Client(base_url=service.url) as client:
        (load := multiprocessing.Process(target=lambda: asyncio.run(crowded(service)))).start()
        time.sleep(8)
        took_ms = []
        for _ in range(550):
            answer = client.get("/v1/rooms/room/ranking").raise_for_status()
            took_ms.append(1000 * answer.elapsed.total_seconds())
            time.sleep(0.05)
        load.join()
    print(
        f"Ranking with {SUBSCRIBERS} subscribers, ms (median, p99): {percentiles(took_ms, 50, 99)}"
    )


async def many_rooms(service):
    whole, turns = kit.read(path := kit.scene("table", 0)), kit.turns_of(path)
    for _ in range(2):
        await stream(service, whole[:, : 30 * RATE], "first")
    one_mb = service.memory_mb()
    parts = [whole[:, int((turn["start"] - 0.5) * RATE) :][:, : 90 * RATE] for turn in turns[::4]]
    runs = await asyncio.gather(
        *(stream(service, parts[n], f"room{n}", True, True) for n in range(ROOMS))
    )
    halves = [[*map(np.median, np.array_split(run.after_last_words_s(), 2))] for run in runs]
    return [
        np.mean(halves, axis=0).round(2),
        sum(len(run.of_type("notice")) for run in runs),
        runs[0].cpu.round(2),
        round((service.memory_mb() - one_mb) / ROOMS),
    ]


def rooms():
    with kit.service("--workers", 2, **NO_PARTIALS) as service:
        row = asyncio.run(many_rooms(service))
    header = (
        "Median delay, early and late",
        "Notices",
        "CPU of gateway, workers",
        "MB a further room",
    )
    kit.table([f"{ROOMS} rooms", *header], [["", *row]])


if __name__ == "__main__":
    multiprocessing.set_start_method("fork")
    kit.run(table, huddle, silence, crowd, rooms)
