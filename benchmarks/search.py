"""Search among a million lines: `python benchmarks/search.py [sqlite] [postgresql]`.

The second needs an empty database, whose URL is in MICPICK_BENCH_DATABASE.
"""

import tempfile
import time
from datetime import timedelta

import numpy as np

import kit
from micpick_client import Client
from million import FIRST, database_url, fill, vocabulary

ROOMS, REPEATS = 10, 5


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
        variables = fill(folder, url, [f"room-{number}" for number in range(ROOMS)])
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
    measure("PostgreSQL", database_url())


if __name__ == "__main__":
    kit.run(sqlite, postgresql)
