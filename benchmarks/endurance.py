"""Crashes, four hours of audio, and long meetings: `python benchmarks/endurance.py [PART...]`."""

import asyncio
import json
import os
import random
import subprocess
import tempfile
from contextlib import suppress

import numpy as np
import soundfile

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


def room_tone(audio, samples):
    levels = audio[:, :8000].std(axis=1, keepdims=True) / 3
    return np.random.default_rng(0).standard_normal((len(audio), samples), "f4") * levels


def hours():
    """Each ten minutes: a minute of talk, then the room's tone."""
    audio, memory = kit.read(kit.scene("table", 0)), []
    tone = room_tone(audio, 60 * kit.RATE)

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


def meeting_of(hours):
    """`huddle`, a pause as long, and so on. Ten hours are 7 GB."""
    if not (path := kit.WORK / f"meeting-{hours}h.w64").exists():
        talk, draft = kit.read(kit.conversation("huddle", 0)), path.with_suffix(".part")
        audio = np.hstack([talk, room_tone(talk, talk.shape[1])]).T
        with soundfile.SoundFile(draft, "w", kit.RATE, audio.shape[1], format="W64") as file:
            while left := hours * 3600 * kit.RATE - file.frames:
                file.write(audio[:left])
        draft.rename(path)
    return path


def long_meetings(*options):
    """In one process, whose peak is then that of the whole command."""
    rows = []
    for hours in (1, 10):
        command = [kit.MICPICK, "transcribe", meeting_of(hours), "--format", "json", *options]
        with tempfile.TemporaryFile() as output:
            variables = os.environ | {"MICPICK_WORKERS": "1"}
            process = subprocess.Popen(
                command, stdout=output, stderr=subprocess.DEVNULL, env=variables
            )
            usage = os.wait4(process.pid, 0)[2]
            output.seek(0)
            lines = json.load(output)["utterances"]
        cpu = (usage.ru_utime + usage.ru_stime) / 3600 / hours
        speakers = len({line.get("speaker") for line in lines} - {None})
        rows.append([hours, len(lines), speakers, f"{cpu:.3f}", round(usage.ru_maxrss * 1.024e-3)])
    kit.table(["Hours", "Lines", "Speakers", "CPU s/s", "Peak MB"], rows)


def long_fast():
    long_meetings()


def long_best():
    """With the smallest Whisper, which takes the same way in far less time."""
    long_meetings("--quality", "best", "--reviser", "openai/whisper-tiny")


if __name__ == "__main__":
    kit.run(crashes, hours, long_fast, long_best)
