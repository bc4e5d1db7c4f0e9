"""Search among a million lines: `python benchmarks/search.py [sqlite] [postgresql]`.

The second needs an empty database, whose URL is in MICPICK_BENCH_DATABASE.
"""

import asyncio
import os
import tempfile
import time
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

import kit
from material import KitMissingError
from micpick_client import Client
from micpick_client.schemas import Utterance
from micpick_server.speakers.changes import Appeared, Named
from micpick_server.store.database import Database
from micpick_server.store.history import History
from micpick_server.store.records import Record
from micpick_server.store.registry import Registry
from micpick_server.store.speakers import Attribution, apply

LINES, ROOMS, PEOPLE, VOCABULARY = 1_000_000, 10, 8, 30_000
FIRST, APART = datetime(2025, 1, 1, tzinfo=UTC), timedelta(seconds=30)
BATCH, REPEATS = 1000, 5


def vocabulary():
    """The commonest first: those of read speech, and then made-up ones."""
    counts = Counter(word for each in kit.corpus("dev") for word in each.text.lower().split())
    words = [word for word, _ in counts.most_common()]
    return np.array(words + [f"name{n}" for n in range(len(words), VOCABULARY)])


async def fill(location, words):
    """Lines of 1 to 24 words by Zipf's law, in rooms that take turns."""
    rng, shares = np.random.default_rng(0), 1 / np.arange(1, len(words) + 1)
    await (database := Database(location)).open()
    registry = Registry(database, "bench", "", 0)
    for number in range(ROOMS):
        await registry.claim(room := f"room-{number}")
        history = History(database, room, "bench", False)
        for first in range(1, LINES // ROOMS, BATCH):
            drawn, records = rng.choice(words, (BATCH, 24), p=shares / shares.sum()), []
            for seq, row in enumerate(drawn, first):
                said, text = FIRST + APART * (seq * ROOMS + number), row[: rng.integers(1, 25)]
                span = {"start": 5 * seq, "end": 5 * seq + 4, "time": said, "seq": seq}
                line = Utterance(id=f"u{seq}", channel="1", text=" ".join(text), **span)
                whose = Attribution(line.id, int(rng.integers(1, PEOPLE + 1)), 4)
                body = line.model_dump_json()
                records.append(Record(seq, "utterance", None, time.time(), body, attribution=whose))
            await history.append(records, 5.0 * (seq + 1), "{}")

        def name_them(sql, room=room):
            for person in range(1, PEOPLE + 1):
                for change in (Appeared(person), Named(person, f"{room} seat {person}", True)):
                    apply(sql, room, None, time.time(), change)

        await database.transaction(name_them)
        await registry.release(room)
    if isinstance(location, str):  # as PostgreSQL does by itself within a minute
        await database.transaction(lambda sql: sql("ANALYZE"))
    await database.close()


def measure(title, url):
    words, rows = vocabulary(), []
    common, second, middling, rare = words[[0, 1, 300, -1]]
    week = {"since": FIRST + timedelta(days=30), "until": FIRST + timedelta(days=37)}
    queries = {
        "A rare word": (rare, {}),
        "A word in 0.4% of lines": (middling, {}),
        "The commonest word": (common, {}),
        "No such word": ("xylophonic", {}),
        "Three words": (f"{common} {words[40]} {middling}", {}),
        "A phrase of common words": (f'"{common} {second}"', {}),
        "A rare phrase of common words": (f'"{" ".join(words[3::-1])} {words[4]}"', {}),
        "The commonest, in one room": (common, {"room": "room-3"}),
        "The commonest, in an early week": (common, week),
        "The commonest, by one speaker": (common, {"speaker": "room-3 seat 2"}),
        "One in 0.4%, by one speaker": (middling, {"speaker": "room-3 seat 2"}),
    }
    kit.WORK.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=kit.WORK) as folder:
        asyncio.run(fill(url or Path(folder) / "micpick.db", words))
        variables = {"MICPICK_DATABASE_URL": url} if url else {}
        with (
            kit.service("--data-dir", folder, **variables) as service,
            Client(service.url) as client,
        ):
            for name, (query, only) in queries.items():
                took_ms = []
                for _ in range(REPEATS):
                    began = time.perf_counter()
                    hits = client.search(query, **only)
                    took_ms.append(1000 * (time.perf_counter() - began))
                rows.append([name, len(hits), round(np.median(took_ms)), round(max(took_ms))])
    kit.table([title, "Hits", "Median, ms", "Slowest"], rows)


def sqlite():
    measure("SQLite", None)


def postgresql():
    if not (url := os.environ.get("MICPICK_BENCH_DATABASE")):
        raise KitMissingError("MICPICK_BENCH_DATABASE names no empty database")
    measure("PostgreSQL", url)


if __name__ == "__main__":
    kit.run(sqlite, postgresql)
