"""Crashes, four hours of audio, and a long file: `python benchmarks/endurance.py [PART...]`."""

import asyncio
import os
import random
import subprocess
import tempfile
import time
from contextlib import suppress

import numpy as np
import psutil

import kit
from micpick_client import AsyncClient, ServiceError

HOURS, SPEECH_EVERY_S = 4, 600


def crashes():
    """Twenty times, kill the service at a random moment while it is announcing utterances."""
    audio, chance, announced = kit.read(kit.scene("table", 0)), random.Random(0), {}

    async def listen(client, first):
        async for event in client.events("room"):
            if event.type == "utterance":
                assert announced.setdefault(event.seq, event.text) == event.text
                first.set()

    async def speak(client):
        async with client.microphone("room", channels=6) as microphone:
            await kit.send(microphone, audio[:, chance.randrange(200 * kit.RATE) :], 1600)

    async def round_(service):
        async with AsyncClient(service.url) as client:
            with suppress(ServiceError):
                stored = {u.seq: u.text for u in await client.utterances("room")}
                lost.update(announced.items() - stored.items())
            first = asyncio.Event()
            tasks = [asyncio.create_task(work) for work in (listen(client, first), speak(client))]
            await first.wait()
            await asyncio.sleep(chance.uniform(0, 1.5))
            service.process.kill()
            await asyncio.sleep(0.1)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def last_look(service):
        async with AsyncClient(service.url) as client:
            lost.update(
                announced.items() - {u.seq: u.text for u in await client.utterances("room")}.items()
            )
        service.process.terminate()

    lost = set()
    with tempfile.TemporaryDirectory(dir=kit.WORK) as folder:
        for step in [round_] * 20 + [last_look]:
            asyncio.run(
                step(service := kit.Service(folder, "--selector", "ev", "--enhance", "none"))
            )
            service.process.wait()
    print(f"20 kills: {len(announced)} utterances announced, {len(lost)} lost")


def hours():
    """Each ten minutes: a minute of talk, then the room's tone."""
    audio, memory = kit.read(kit.scene("table", 0)), []
    tone = (
        np.random.default_rng(0).standard_normal((6, 60 * kit.RATE), "f4")
        * audio[:, :8000].std(axis=1, keepdims=True)
        / 3
    )

    async def run(service):
        async with AsyncClient(service.url) as client:
            async with client.microphone("room", channels=6) as microphone:
                for period in range(HOURS * 3600 // SPEECH_EVERY_S):
                    talk = audio[:, period % 4 * tone.shape[1] :][:, : tone.shape[1]]
                    for minute in [talk] + [tone] * (SPEECH_EVERY_S // 60 - 1):
                        await kit.send(microphone, minute, 1600)
                    memory.append(service.memory_mb())
            return len(await client.utterances("room"))

    with kit.service() as service:
        count = asyncio.run(run(service))
    print(
        f"{HOURS} h, {count} utterances: {memory[0]:.0f} MB after ten minutes, "
        f"at most {max(memory):.0f}, at the end {memory[-1]:.0f}"
    )


def long_file():
    audio = kit.read(kit.scene("table", 0))[:, : 60 * kit.RATE]
    for times in (0, 1, 10):
        path = kit.write(
            kit.WORK / "long.wav", np.tile(audio, times) if times else audio[:, : 4 * kit.RATE], []
        )
        process = psutil.Popen(
            [kit.MICPICK, "transcribe", path],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"MICPICK_WORKERS": "1"},
        )
        peak_mb = 0
        while process.status() != psutil.STATUS_ZOMBIE:
            peak_mb = max(peak_mb, process.memory_info().rss / 1e6)
            time.sleep(0.02)
        print(
            f"{60 * times or 4} s file: {sum(process.cpu_times()[:2]):.1f} s of CPU, "
            f"peak {peak_mb:.0f} MB"
        )
        process.wait()


if __name__ == "__main__":
    kit.run(crashes, hours, long_file)
