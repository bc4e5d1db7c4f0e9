"""People, lines and meetings that need no audio."""

import asyncio
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import numpy as np

from micpick_client.events import UtteranceEvent
from micpick_client.schemas import Meeting, Word
from micpick_server.speakers.changes import Appeared, Named
from micpick_server.speakers.embeddings import Embedding, packed
from micpick_server.store.database import Database
from micpick_server.store.history import History
from micpick_server.store.records import Record
from micpick_server.store.registry import Registry
from micpick_server.store.speakers import Attribution, apply

STARTED = datetime(2026, 1, 5, 9, 30, tzinfo=UTC)


def embedding(person, seconds=4.0, seat=0, at=0.0, seed=0):
    """A made-up one, as noisy as a real one. `person` is a number, or shares of several."""

    def direction(*key, size=256):
        vector = np.random.default_rng(key).standard_normal(size)
        return vector / np.linalg.norm(vector)

    shares = person if isinstance(person, dict) else {person: 1}
    own = sum(share * direction(1, number) for number, share in shares.items())
    signal = 0.8 * seconds / (seconds + 1.9)
    voiceprint = own / np.linalg.norm(own) * signal**0.5 + direction(2, seed) * (1 - signal) ** 0.5
    return Embedding(
        network="made-up",
        seconds=seconds,
        voiceprint=packed(voiceprint / np.linalg.norm(voiceprint)),
        place=packed(direction(3, seat, size=512) + 0.3 * direction(4, seed, size=512)),
        spoken=(at, at + seconds),
        turn=str(seed),
    )


def line(number, text, start=None, **fields):
    """An utterance whose words take 0.4 s each, with 0.1 s between them."""
    start = 10.0 * number if start is None else start
    words = [
        Word(word=word, start=start + n / 2, end=round(start + n / 2 + 0.4, 3), confidence=0.8)
        for n, word in enumerate(text.split())
    ]
    own = {"id": f"u{number}", "channel": "1", "words": words, "end": start + len(words) / 2}
    return UtteranceEvent(**own | fields, start=start, text=text)


async def store_meeting(location, room, name, talk, started=STARTED):
    """Puts (speaker's name, text) into a store, ten seconds apart. Returns the meeting's id."""
    await (database := Database(location)).open()
    registry, meeting, now = (
        Registry(database, "made-up", "", 0),
        uuid.uuid4().hex[:12],
        time.time(),
    )
    first, history = (await registry.claim(room)).seq + 1, History(database, room, "made-up", False)
    voices, records = {}, []
    for seq, (who, text) in enumerate(talk, first):
        said = started + timedelta(seconds=10 * (seq - first))
        own = line(seq, text, seq=seq, meeting=meeting, time=said)
        whose = Attribution(own.id, voices.setdefault(who, seq), own.end - own.start)
        body = own.model_dump_json()
        records.append(Record(seq, "utterance", meeting, now, body, attribution=whose))

    def name_them(sql):
        for who, number in voices.items():
            for change in (Appeared(number), Named(number, who, True)):
                apply(sql, room, meeting, now, change)

    for at in range(0, len(records), 200):
        await history.append(records[at : at + 200], 10.0 * (seq + 1), "{}")
    await database.transaction(name_them)
    span = {"start": 10.0 * first, "end": 10.0 * (seq + 1), "started": started, "ended": said}
    await history.save_meeting(Meeting(id=meeting, name=name, **span))
    await registry.release(room)
    await database.close()
    return meeting


def stored_meeting(server, *args, **options):
    """In a running server's store, in a room that it has not opened."""
    with ThreadPoolExecutor(1) as thread:  # a browser's event loop may have this one
        return thread.submit(asyncio.run, store_meeting(server.store, *args, **options)).result()
