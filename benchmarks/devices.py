"""`table` as six devices with their own rates, start times and drifting clocks."""

import asyncio
from itertools import pairwise

import numpy as np
import soundfile
import soxr

import kit
from micpick_client import AsyncClient

RATES = (48_000, 44_100, 16_000, 22_050, 8000, 96_000)
LATE_S = (0, 2.0, 0.6, 1.3, 1.7, 0.2)
DRIFT_PPM = (0, 200, -200, 100, -120, 50)


async def live(url, devices):
    async def one(client, name, rate, audio):
        async with client.microphone("table", name, rate=rate) as microphone:
            await kit.send(microphone, audio[None], rate // 10)

    async with AsyncClient(url) as client:
        await asyncio.gather(*(one(client, *device) for device in devices))
        return [u.model_dump() for u in await client.utterances("table")], await client.channels(
            "table"
        )


def unlike_devices(path):
    """Six channels as (name, rate, samples) each, and as files."""
    devices, files = [], []
    for n, (row, rate, late_s, ppm) in enumerate(
        zip(kit.read(path), RATES, LATE_S, DRIFT_PPM, strict=True), 1
    ):
        # Each starts earlier than the scene by its own amount, with more of its room tone.
        lead_in = np.resize(row[:14_000], round(late_s * kit.RATE))
        audio = soxr.resample(np.concatenate([lead_in, row]), kit.RATE, rate * (1 + ppm / 1e6))
        devices.append((f"device{n}", rate, audio))
        files.append(kit.WORK / f"device{n}.wav")
        soundfile.write(files[-1], audio, rate)
    return devices, files


def main(seed):
    path = kit.scene("table", seed)
    turns, (devices, files) = kit.turns_of(path), unlike_devices(path)
    with kit.service() as service:
        streamed, channels = asyncio.run(live(service.url, devices))
    runs = {
        "Synchronous": kit.transcribe(path),
        "Six files": kit.transcribe(*files),
        "Six streams": streamed,
    }
    kit.table(
        [f"Seed {seed}", "WER %", "Utterances", "Repeated"],
        [
            [
                name,
                kit.wer(turns, heard),
                len(heard),
                sum(b["start"] < a["end"] or a["text"] == b["text"] for a, b in pairwise(heard)),
            ]
            for name, heard in runs.items()
        ],
    )
    by_name = sorted(channels, key=lambda channel: channel.name)
    print("true drift", DRIFT_PPM, "estimated", [channel.drift_ppm for channel in by_name])
    print(
        "true lateness",
        LATE_S,
        "estimated",
        [round(by_name[0].offset_s - c.offset_s, 2) for c in by_name],
    )


if __name__ == "__main__":
    for seed in kit.SEEDS:
        main(seed)
