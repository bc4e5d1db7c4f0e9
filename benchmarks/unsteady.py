"""A second device that leaves, joins and skips: `python benchmarks/unsteady.py`."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np

import kit
from micpick_models.built_in import BuiltIn
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.transcription.recording import RecordingTranscriber
from micpick_server.workers.command import CommandWorkers

TROUBLES = ("alone", "steady", "leaves and joins", "skips")
PAIRS = (("table", 2, 3), ("table", 4, 1), ("smartroom", 1, 3))  # a scene and two of its channels
TURNS, BLOCK, SKIPPED = 14, 1600, int(0.4 * kit.RATE)


@cache
def workers():
    (found := CommandWorkers(None, 0)).built_in = BuiltIn(None, None, None)
    return found


def heard(steady, other, trouble, blocks):
    """The trouble comes at those blocks."""
    room = Room(RoomSettings(speakers=False), 2)
    transcriber = RecordingTranscriber(room.policy, {}, workers(), 0, lambda _: None)
    first = room.join("steady", ["steady"], kit.RATE)
    second = None if trouble == "alone" else room.join("other", ["other"], kit.RATE)
    other, lost = np.pad(other, (0, len(blocks) * SKIPPED + BLOCK), "wrap"), 0

    def work():
        for product in room.take():
            if isinstance(product, Excerpt):
                transcriber.add(product)

    for block, start in enumerate(range(0, len(steady), BLOCK)):
        if block in blocks and trouble == "skips":
            lost += SKIPPED
        elif block in blocks and trouble == "leaves and joins":
            second = room.leave(second) if second else room.join("other", ["other"], kit.RATE)
        room.push(first, steady[None, start : start + BLOCK])
        # What it has skipped is never sent, so the room waits for it, as for any that is behind.
        if second and lost:
            room.push(second, other[None, start : start + BLOCK][:, min(lost, BLOCK) :])
            lost -= min(lost, BLOCK)
        elif second:
            room.push(second, other[None, start : start + BLOCK])
        work()
    for device in filter(None, (first, second)):
        room.leave(device)
    work()
    transcriber.finish()
    return [line.model_dump() for line in transcriber.release()]


def errors(case):
    (name, steady, other), seed, trouble = case
    turns = kit.turns_of(path := kit.scene(name, seed))[:TURNS]
    audio = kit.read(path)[:, : int((turns[-1]["end"] + 0.4) * kit.RATE)]
    troubled = turns[1 :: 3 if trouble == "skips" else 1]
    blocks = {int((turn["start"] + turn["end"]) / 2 * kit.RATE / BLOCK) for turn in troubled}
    return kit.wer(turns, heard(audio[steady], audio[other], trouble, blocks))


if __name__ == "__main__":
    seeds = kit.SEEDS
    for seed in seeds:
        for name, *_ in PAIRS:
            kit.scene(name, seed)
    cases = [(pair, seed, trouble) for pair in PAIRS for seed in seeds for trouble in TROUBLES]
    with ProcessPoolExecutor(2) as pool:
        rates = np.reshape([*pool.map(errors, cases)], (len(PAIRS), len(seeds), -1)).mean(axis=1)
    names = [f"`{name}`, {steady + 1} beside {other + 1}" for name, steady, other in PAIRS]
    rows = [[name, *row] for name, row in zip(names, rates, strict=True)]
    kit.table(["The second device", *TROUBLES], [*rows, ["Mean", *rates.mean(axis=0)]])
