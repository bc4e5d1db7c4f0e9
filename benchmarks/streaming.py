"""Audio sent to a running service, and what it costs."""

import asyncio
import time
from dataclasses import dataclass, field

import numpy as np

import kit
from kit import BLOCK, RATE
from micpick_client import AsyncClient

TURNS_OF_TABLE = 20


def material(name, seed=0):
    """(channels, samples) and the turns; of `table`, only the first ones."""
    path = kit.scene(name, seed) if name == "table" else kit.conversation(name, seed)
    turns = kit.turns_of(path)[: TURNS_OF_TABLE if name == "table" else None]
    return kit.read(path)[:, : int((max(turn["end"] for turn in turns) + 0.6) * RATE)], turns


@dataclass
class Run:
    """Attributes:
    sent: When each block was sent.
    events: Each with the time of its arrival on the audio's clock.
    cpu: Seconds a second of the gateway, and of its workers.
    """

    sent: list = field(default_factory=list)
    events: list = field(default_factory=list)
    heard: list = field(default_factory=list)
    cpu: np.ndarray | None = None
    peak_mb: float = 0

    def of_type(self, kind):
        return [(at_s, event) for at_s, event in self.events if event.type == kind]

    def after_last_words_s(self):
        return [at_s - event.words[-1].end for at_s, event in self.of_type("utterance")]

    def after_turns_s(self, turns):
        """From each turn's true end until the utterance that has its last words arrives."""
        finals, delays = self.of_type("utterance"), []
        for end_s in (turn["end"] for turn in turns):
            at_s, nearest = min(finals, key=lambda pair: abs(pair[1].words[-1].end - end_s))
            # A turn that its talker follows at once with another has no end that anyone could hear.
            if abs(nearest.words[-1].end - end_s) < 0.6:
                delays.append(at_s - end_s)
        return delays

    def to_first_partials_s(self):
        first = {event.id: at_s for at_s, event in reversed(self.of_type("partial"))}
        return [first.get(e.id, at_s) - e.words[0].start for at_s, e in self.of_type("utterance")]


async def stream(service, audio, room="room", live=False, follow=False, block=BLOCK, run=None):
    """As fast as it is taken, or `live` in real time; with a subscriber if it is to `follow`."""
    run = run or Run()

    async def watch(client):
        async for event in client.events(room):
            if run.sent:
                run.events.append((time.monotonic() - run.sent[0] + block / RATE, event))

    async def weigh():
        while True:
            run.peak_mb = max(run.peak_mb, service.memory_mb())
            await asyncio.sleep(0.5)  # to read PSS holds up the process that is weighed

    async with AsyncClient(service.url) as client:
        tasks = [
            asyncio.create_task(work) for work in [weigh(), *([watch(client)] if follow else [])]
        ]
        await asyncio.sleep(0.5)
        before = service.cpu_s()
        async with client.microphone(room, channels=len(audio)) as microphone:
            await kit.send(microphone, audio, block, RATE * live, run.sent)
        run.cpu = (service.cpu_s() - before) / audio.shape[1] * RATE
        run.heard = [utterance.model_dump() for utterance in await client.utterances(room)]
        for task in tasks:
            task.cancel()
    return run


def served(audio, *options, live=False, **variables):
    """In a service of its own, with a subscriber if it is `live`."""
    with kit.service(*options, **variables) as service:
        return asyncio.run(stream(service, audio, live=live, follow=live))


def percentiles(values, *ranks):
    return ", ".join(f"{value:.2f}" for value in np.percentile(values, ranks))
