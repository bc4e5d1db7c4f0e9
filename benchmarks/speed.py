"""CPU, latency, memory and capacity on `table`, beside two baselines. Needs an idle machine."""

import asyncio
import multiprocessing
import time
from contextlib import AsyncExitStack

import httpx
import numpy as np
from websockets.asyncio.client import connect

import kit
from micpick_client import AsyncClient
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.plan import plan
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt

BLOCK = 320  # 20 ms
SUBSCRIBERS, ROOMS = 200, 8

PATH = kit.scene("table", 0)
TURNS = kit.turns_of(PATH)[:20]
AUDIO = kit.read(PATH)[:, : int((TURNS[-1]["end"] + 0.6) * kit.RATE)]
SECONDS = AUDIO.shape[1] / kit.RATE
MINUTE = AUDIO[:, : 60 * kit.RATE]


def show(what, value):
    print(f"| {what} | {value} |", flush=True)


async def stream(url, audio, room="table", rate=None, block=BLOCK, sent=None):
    async with AsyncClient(url) as client:
        async with client.microphone(room, channels=len(audio)) as microphone:
            await kit.send(microphone, audio, block, rate, sent)
        return [utterance.model_dump() for utterance in await client.utterances(room)]


def cost(audio, *options):
    """CPU seconds a second of the gateway and the worker, and the utterances."""
    with kit.service(*options) as service:
        before = service.cpu_s()
        heard = asyncio.run(stream(service.url, audio))
        return (service.cpu_s() - before) / SECONDS, heard


def throughput():
    default, heard = cost(AUDIO)
    show(
        "Default: CPU s/s (gateway + worker), WER",
        f"{default.sum():.3f} ({default[0]:.3f} + {default[1]:.3f}), {kit.wer(TURNS, heard):.1f}",
    )
    cheap, words = cost(AUDIO, "--selector", "ev", "--enhance", "none")
    show("`--selector ev --enhance none`", f"{cheap.sum():.3f}, {kit.wer(TURNS, words):.1f}")
    every, words = cost(AUDIO, "--selector", "confidence", "--enhance", "none")
    show("Both passes on every microphone", f"{every.sum():.3f}, {kit.wer(TURNS, words):.1f}")
    rng = np.random.default_rng(0)
    many = AUDIO[np.arange(64) % 6]
    many += rng.standard_normal(many.shape, "f4") * many.std(axis=1, keepdims=True) * 0.03
    crowd, _ = cost(many)
    show(
        "64 microphones",
        f"{crowd.sum():.3f} ({crowd[0]:.3f} + {crowd[1]:.3f}), "
        f"{crowd.sum() / default.sum():.2f} times",
    )
    _, cpu_s = kit.pocketsphinx(AUDIO[1], heard[:8])
    baseline = cpu_s / heard[7]["end"]
    show(
        "pocketsphinx on one microphone",
        f"{baseline:.3f}, {baseline / default.sum():.1f} times the default",
    )


def front_end():
    settings = RoomSettings(selector="ev", enhance="none")
    for rate in (16_000, 48_000):
        audio, room = np.repeat(AUDIO, rate // kit.RATE, axis=1), Room(settings, 6)
        room.wants_output, block = True, rate // 50
        device, started = room.join("table", list("123456"), rate), time.process_time()
        for start in range(0, audio.shape[1], block):
            room.push(device, audio[:, start : start + block])
            [plan(excerpt, settings) for excerpt in room.take() if isinstance(excerpt, Excerpt)]
        show(
            f"Front end, a microphone at {rate} Hz",
            f"{(time.process_time() - started) / SECONDS / 6:.4f}",
        )


async def watch(client, room, arrivals):
    async for event in client.events(room):
        arrivals.append((time.monotonic(), event))


def delays_s(arrivals, sent):
    """From the last word's end to the final text, and from the first word's start to a partial."""
    finals, partials, first = [], [], {}
    for arrived, event in arrivals:
        if event.type == "partial":
            first.setdefault(event.id, arrived)
        elif event.type == "utterance":
            finals.append(arrived - sent[0] - event.words[-1].end + BLOCK / kit.RATE)
            partials.append(
                first.get(event.id, arrived) - sent[0] - event.words[0].start + BLOCK / kit.RATE
            )
    return finals, partials


async def live(service):
    sent, arrivals, lags_s = [], [], []

    async def listen(client):
        samples = 0
        async for audio in client.output("table"):
            lags_s.append(time.monotonic() - sent[min(samples // BLOCK, len(sent) - 1)])
            samples += len(audio) // 2

    async with AsyncClient(service.url) as client:
        tasks = [
            asyncio.create_task(work) for work in (watch(client, "table", arrivals), listen(client))
        ]
        await asyncio.sleep(1)
        before = service.cpu_s()
        heard = await stream(service.url, AUDIO, rate=kit.RATE, sent=sent)
        spent = (service.cpu_s() - before) / SECONDS
        for task in tasks:
            task.cancel()
    finals, partials = delays_s(arrivals, sent)
    show("End of speech to final text: median, p95 (s)", np.percentile(finals, (50, 95)).round(2))
    show(
        "Start of speech to first partial: median, p95 (s)",
        np.percentile(partials, (50, 95)).round(2),
    )
    show("Output stream: median, p99 (ms)", (1000 * np.percentile(lags_s, (50, 99))).round(1))
    show("Live with partials: CPU s/s of gateway, worker", spent.round(3))
    show("WER, live", round(kit.wer(TURNS, heard), 1))
    show("Memory, one room (MB)", round(service.memory_mb()))


async def crowd(url):
    async def drain(socket):
        async for _ in socket:
            pass

    async with AsyncExitStack() as stack:
        address = f"ws{url[4:]}/v1/rooms/crowd/events"
        sockets = [
            await stack.enter_async_context(connect(address, proxy=None))
            for _ in range(SUBSCRIBERS)
        ]
        tasks = [asyncio.create_task(drain(socket)) for socket in sockets]
        await stream(url, MINUTE[:, : 40 * kit.RATE], "crowd", kit.RATE)
    await asyncio.gather(*tasks)


def rankings(service):
    load = multiprocessing.Process(target=lambda: asyncio.run(crowd(service.url)))
    load.start()
    time.sleep(6)
    took_s = []
    with httpx.Client(base_url=service.url) as client:
        for _ in range(600):
            took_s.append(
                client.get("/v1/rooms/crowd/ranking").raise_for_status().elapsed.total_seconds()
            )
            time.sleep(0.05)
    load.join()
    show(
        f"Ranking with {SUBSCRIBERS} subscribers: median, p99 (ms)",
        (1000 * np.percentile(took_s, (50, 99))).round(1),
    )


async def silence(service, block):
    """Over fifteen seconds, once the room has settled."""
    audio = np.random.default_rng(0).standard_normal((6, 21 * kit.RATE), "f4") * 0.001
    sending = asyncio.create_task(stream(service.url, audio, f"silent{block}", kit.RATE, block))
    await asyncio.sleep(5)
    before = service.cpu_s().sum()
    await asyncio.sleep(15)
    show(
        f"A silent room, {block // 16} ms frames (% of a core)",
        round(100 * (service.cpu_s().sum() - before) / 15, 1),
    )
    await sending


def latency():
    with kit.service() as service:
        show("Start to ready (s)", round(service.start_s, 1))
        asyncio.run(live(service))
        rankings(service)
        for block in (BLOCK, 5 * BLOCK):
            asyncio.run(silence(service, block))


def hurried():
    """The same latencies with the settings that favour them."""
    (config := kit.WORK / "hurried.yaml").write_text("defaults: {selector: ev, hang_over_s: 0.3}")
    with kit.service("--config", config) as service:
        asyncio.run(live(service))


async def many_rooms(service):
    await stream(service.url, MINUTE, "first")
    await stream(service.url, MINUTE, "first")
    one_mb, arrivals, sent = (
        service.memory_mb(),
        [[] for _ in range(ROOMS)],
        [[] for _ in range(ROOMS)],
    )
    async with AsyncClient(service.url) as client:
        tasks = [asyncio.create_task(watch(client, f"room{n}", arrivals[n])) for n in range(ROOMS)]
        before, whole = service.cpu_s(), kit.read(PATH)
        starts = [int((turn["start"] - 0.5) * kit.RATE) for turn in kit.turns_of(PATH)[::4]]
        await asyncio.gather(
            *(
                stream(
                    service.url,
                    whole[:, starts[n] :][:, : 90 * kit.RATE],
                    f"room{n}",
                    kit.RATE,
                    sent=sent[n],
                )
                for n in range(ROOMS)
            )
        )
        for task in tasks:
            task.cancel()
    halves = np.array(
        [
            [np.median(half) for half in np.array_split(delays_s(*pair)[0], 2)]
            for pair in zip(arrivals, sent, strict=True)
        ]
    )
    shed = sum(event.type == "notice" for events in arrivals for _, event in events)
    show(
        f"{ROOMS} rooms: median delay in the first, second half (s); notices",
        f"{halves.mean(axis=0).round(2)}; {shed}",
    )
    show(f"{ROOMS} rooms: CPU s/s of gateway, workers", ((service.cpu_s() - before) / 90).round(2))
    show("Memory, each further room (MB)", round((service.memory_mb() - one_mb) / ROOMS))


def capacity():
    (config := kit.WORK / "finals.yaml").write_text("defaults: {partials: false}")
    with kit.service("--workers", 2, "--config", config) as service:
        asyncio.run(many_rooms(service))


if __name__ == "__main__":
    multiprocessing.set_start_method("fork")
    kit.run(throughput, front_end, latency, hurried, capacity)
