"""A store with a million lines, or with as many as MICPICK_BENCH_LINES says."""

import json
import os
import time
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

import kit
from material import KitMissingError
from micpick_client.schemas import Meeting
from micpick_server.speakers.changes import Appeared, Named
from micpick_server.store.database import backend_for
from micpick_server.store.schema import migrate
from micpick_server.store.speakers import apply
from micpick_server.store.terms import indexed

LINES = int(os.environ.get("MICPICK_BENCH_LINES", 1_000_000))
PEOPLE, VOCABULARY, BATCH = 8, 30_000, 10_000
FIRST, APART = datetime(2025, 1, 1, tzinfo=UTC), timedelta(seconds=30)
COLUMNS = {
    "utterances": "room, seq, meeting, time, id, start_s, text, body",
    "events": "room, seq, meeting, time, type, body, utterance",
    "terms": "room, seq, meeting, time, said_us, terms",
    "attributions": "room, seq, meeting, time, utterance, talk_s, voice, fixed",
}


def database_url():
    if not (url := os.environ.get("MICPICK_BENCH_DATABASE")):
        raise KitMissingError("MICPICK_BENCH_DATABASE names no empty database")
    return url


def vocabulary():
    """The commonest first: those of read speech, and then made-up ones."""
    counts = Counter(word for each in kit.corpus("dev") for word in each.text.lower().split())
    words = [word for word, _ in counts.most_common()]
    return np.array(words + [f"name{n}" for n in range(len(words), VOCABULARY)])


def fill(folder, url, rooms, meeting=None):
    """Lines of 1 to 24 words by Zipf's law, in rooms that take turns.

    They are loaded in bulk, since the service's own way takes ten times as long.
    Returns the variables that a service needs to find them.
    """
    rng, words, each = np.random.default_rng(0), vocabulary(), LINES // len(rooms)
    shares, now = 1 / np.arange(1, len(words) + 1), time.time()
    with closing(backend_for(url or Path(folder) / "micpick.db")) as store:
        store.connect(3600)
        sql = store.execute
        sql("SET idle_in_transaction_session_timeout = 0" if url else "PRAGMA cache_size = -500000")
        sql("BEGIN")
        migrate(store)
        for number, room in enumerate(rooms):
            sql(
                "INSERT INTO rooms (name, seq, timeline_s) VALUES (?, ?, ?)",
                room,
                each,
                5 * each + 5,
            )
            for first in range(1, each + 1, BATCH):
                drawn = rng.choice(
                    words, (min(BATCH, each + 1 - first), 24), p=shares / shares.sum()
                )
                rows = []
                for seq, row in enumerate(drawn.tolist(), first):
                    said = FIRST + APART * (seq * len(rooms) + number)
                    spoken, voice = row[: rng.integers(1, 25)], int(rng.integers(1, PEOPLE + 1))
                    rows.append(_rows((room, seq, meeting, now), said, spoken, voice))
                for table, own in zip(COLUMNS, zip(*rows, strict=True), strict=True):
                    _load(store, table, own)
            for person in range(1, PEOPLE + 1):
                for change in (Appeared(person), Named(person, f"{room} seat {person}", True)):
                    apply(sql, room, meeting, now, change)
            if meeting:
                span = {"start": 0, "end": 5 * each + 5, "started": FIRST, "ended": said}
                body = Meeting(id=meeting, name="A long one", **span).model_dump_json()
                sql("INSERT INTO meetings VALUES (?, ?, ?, ?, ?)", room, meeting, now, now, body)
        sql("COMMIT")
        if url:  # as PostgreSQL does by itself within a minute
            sql("VACUUM ANALYZE")
    return {"MICPICK_DATABASE_URL": url} if url else {}


def _rows(place, said, spoken, voice):
    """One for each table of COLUMNS."""
    room, seq, meeting, _ = place
    name, start, text = f"u{seq}", 5 * seq, " ".join(spoken)
    words = [
        {"word": word, "start": start + n / 8, "end": start + (n + 1) / 8, "confidence": 0.9}
        for n, word in enumerate(spoken)
    ]
    line = {"id": name, "seq": seq, "channel": "1", "meeting": meeting, "time": said.isoformat()}
    body = json.dumps(line | {"start": start, "end": start + 4, "text": text, "words": words})
    return (
        (*place, name, start, text, body),
        (*place, "utterance", "", seq),
        (*place, round(1e6 * said.timestamp()), indexed(room, text)),
        (*place, name, 4, voice, 0),
    )


def _load(store, table, rows):
    if store.may_freeze:
        with store._connection.cursor().copy(f"COPY {table} ({COLUMNS[table]}) FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)
        return
    # Through one statement, or the search index would write a part for each row.
    store.execute(f"CREATE TEMP TABLE loaded ({COLUMNS[table]})")
    store.execute_many(f"INSERT INTO loaded VALUES ({', '.join('?' * len(rows[0]))})", rows)
    store.execute(f"INSERT INTO {table} ({COLUMNS[table]}) SELECT * FROM loaded")
    store.execute("DROP TABLE loaded")
