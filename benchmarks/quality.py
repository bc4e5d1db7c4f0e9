"""The reviser, and Whisper alone on the mix: `python benchmarks/quality.py [PART...]`."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import kit
import material
from micpick_client import AsyncClient
from micpick_models.recognizers import whisper_download
from micpick_server.config.policy import DEFAULT_REVISER

BEST = "--quality", "best"


def alone(path, model=DEFAULT_REVISER, **options):
    """On the mean of the channels, with faster-whisper's defaults. With its CPU."""
    from faster_whisper import WhisperModel

    folder, started = whisper_download.fetched(model), time.process_time()
    whisper = WhisperModel(str(folder), cpu_threads=1)  # more threads cost more CPU in all
    segments, _ = whisper.transcribe(kit.read(path).mean(0), "en", **options)
    heard = [{"start": s.start, "end": s.end, "text": s.text, "channel": "mix"} for s in segments]
    return heard, time.process_time() - started


def ours(*flags):
    """The CPU is that of the whole command, with its start."""
    return lambda path: kit.with_cpu_s(kit.transcribe, path, *flags)


def scores(paths, run):
    """Said and who, over all the words; the speakers found of those there are; CPU s/s."""
    turns, (heard, cpu_s) = [*map(kit.turns_of, paths)], zip(*map(run, paths), strict=True)
    weights = [*map(kit.words_in, turns)]
    said, who = (
        np.average([*map(score, turns, heard)], weights=weights)
        for score in (kit.what_was_said, kit.who_said_what)
    )
    found, there = (
        sum(len({u.get("speaker") for u in each} - {None}) for each in side)
        for side in (heard, turns)
    )
    seconds = sum(kit.read(path).shape[1] for path in paths) / kit.RATE
    return [said, who, f"{found} of {there}", f"{sum(cpu_s) / seconds:.2f}"]


def compare(title, paths, runs=None):
    runs = runs or {"`fast`": ours(), "`best`": ours(*BEST), "Whisper small alone": alone}
    rows = [[name, *scores(paths, run)] for name, run in runs.items()]
    kit.table([title, "Said", "Who", "Speakers", "CPU s/s"], rows)


def on_one_channel(model):
    """These clips have long pauses, in which Whisper does far better with a voice detector."""
    return {
        "`best`": ours("--reviser", model),
        "Alone": partial(alone, model=model),
        "Alone, with its voice detector": partial(
            alone, model=model, vad_filter=True, word_timestamps=True
        ),
    }


def real():
    runs = {"`fast`": ours()} | on_one_channel(DEFAULT_REVISER) | {"Moonshine Voice": kit.peer}
    compare("Real meetings", kit.meetings(), runs)


def reenacted():
    compare("Meetings in `huddle`", kit.reenacted("huddle", kit.SEEDS[0]))


def read():
    compare("`huddle`", [kit.conversation("huddle", seed) for seed in kit.SEEDS])


def base():
    compare("With Whisper base", kit.meetings(), on_one_channel("openai/whisper-base"))


def noise():
    paths = sorted(material.data("noise").iterdir())
    with ThreadPoolExecutor(2) as pool:
        for flags in ((), BEST):
            lines = pool.map(lambda path, flags=flags: kit.transcribe(path, *flags), paths)
            print(
                *flags,
                {
                    path.stem: [u["text"] for u in heard]
                    for path, heard in zip(paths, lines, strict=True)
                    if heard
                },
            )


def live():
    """One re-enacted meeting in real time, with a subscriber."""
    path = kit.reenacted("huddle", kit.SEEDS[0])[0]
    audio, turns = kit.read(path), kit.turns_of(path)

    async def meeting(service):
        announced, came, revised_s, sent = [], {}, [], []

        async def follow():
            async for event in client.events("room", after=0):
                if event.type == "utterance" and not event.revised_by:
                    announced.append(event.model_dump())
                    came[event.id] = time.monotonic()
                elif event.type == "revision":
                    revised_s.append(time.monotonic() - came[event.utterance])

        async with AsyncClient(service.url) as client:
            follower = asyncio.create_task(follow())
            async with client.microphone("room", channels=len(audio)) as microphone:
                await kit.send(microphone, audio, kit.BLOCK, kit.RATE, sent)
            cpu, memory = service.cpu_s().sum() * kit.RATE / audio.shape[1], service.memory_mb()
            await asyncio.sleep(60)
            stored = [utterance.model_dump() for utterance in await client.utterances("room")]
            follower.cancel()
        first_s = [came[u["id"]] - sent[0] - u["words"][-1]["end"] for u in announced]
        delays = (
            ", ".join(f"{s:.2f}" for s in np.percentile(each, [50, 95]))
            for each in (first_s, revised_s)
        )
        return [
            *(kit.what_was_said(turns, each) for each in (announced, stored)),
            *delays,
            f"{cpu:.2f}",
            round(memory),
        ]

    with kit.service(*BEST) as service:
        rows = [["`best`", *asyncio.run(meeting(service))]]
    kit.table(
        [path.stem, "Said: announced", "Stored", "First text, s", "Revision, s", "CPU s/s", "MB"],
        rows,
    )


if __name__ == "__main__":
    kit.run(real, reenacted, read, base, noise, live)
