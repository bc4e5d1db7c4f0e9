"""Talk that overlaps: `python benchmarks/conversation.py [PART...]`."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import devices
import kit
from micpick_client import AsyncClient
from scenes import further


def transcribe_all(paths, *options):
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda path: kit.transcribe(path, *options), paths))


def measured_rooms():
    """With turns, and with one utterance a stretch. A talker who is split shows as a loss."""
    (config := kit.WORK / "stretches.yaml").write_text("defaults: {split_turns: false}")
    seed = kit.SEEDS[0]
    singles = [
        *(further.one_at_a_time(room, seed) for room in further.MEASURED),
        further.swaying(seed),
    ]
    talks = [further.conversation(room, seed) for room in further.MEASURED]
    for paths, score in ((singles, kit.wer), (talks, kit.what_was_said)):
        rows = [
            [name, *map(score, map(kit.turns_of, paths), transcribe_all(paths, *options))]
            for name, options in (("Default", ()), ("`split_turns = false`", ("--config", config)))
        ]
        kit.table(["", *(path.stem for path in paths)], rows)


def drifting():
    rows = []
    for seed in kit.SEEDS:
        path = kit.conversation("huddle", seed)
        streams, files = devices.unlike_devices(path)
        with kit.service() as service:
            streamed, _ = asyncio.run(devices.live(service.url, streams))
        # Their times count from the device that started first.
        late_s = max(devices.LATE_S)
        turns = [
            turn | {"start": turn["start"] + late_s, "end": turn["end"] + late_s}
            for turn in kit.turns_of(path)
        ]
        rows.append(
            [
                seed,
                kit.what_was_said(turns, kit.transcribe(*files)),
                kit.what_was_said(turns, streamed),
            ]
        )
    kit.table(["Seed", "Six files", "Six streams"], rows)


def hour():
    """`huddle` with its silences taken out, over and over, in one stretch of an hour."""
    path = kit.conversation("huddle", 0)
    audio, memory = kit.read(path), []
    talking = np.zeros(audio.shape[1], bool)
    for turn in kit.turns_of(path):
        talking[int(turn["start"] * kit.RATE) : int(turn["end"] * kit.RATE)] = True

    async def run(service):
        async with AsyncClient(service.url) as client:
            async with client.microphone("room", channels=len(audio)) as microphone:
                for _ in range(-(-3600 * kit.RATE // talking.sum())):
                    await kit.send(microphone, audio[:, talking], 1600)
                    memory.append(round(service.memory_mb()))
            return len(await client.utterances("room"))

    with kit.service() as service:
        print(f"{asyncio.run(run(service))} utterances; MB as it went on: {json.dumps(memory)}")


if __name__ == "__main__":
    kit.run(measured_rooms, drifting, hour)
