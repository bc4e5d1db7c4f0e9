"""The tables, which are the same in SQLite and PostgreSQL but for the search index."""

import json
from collections.abc import Callable, Sequence
from datetime import datetime

from micpick_server.errors import InputError
from micpick_server.store.backend import Backend
from micpick_server.store.terms import indexed

_BATCH = 2000  # rows: PostgreSQL ends a transaction that pauses for 3 s


def _move_utterances(store: Backend) -> None:
    """Out of the events, which then only point to them."""
    for (room,) in store.execute("SELECT DISTINCT room FROM events"):
        after = -1
        while rows := store.execute(
            "SELECT seq, meeting, time, body FROM events "
            "WHERE room = ? AND type = 'utterance' AND seq > ? ORDER BY seq LIMIT ?",
            room, after, _BATCH,
        ):  # fmt: skip
            moved = []
            for seq, meeting, at, body in rows:
                line = json.loads(body)
                text = line["text"].replace("\0", "")
                moved.append((room, seq, line["id"], meeting, at, line["start"], text, body))
            store.execute_many(
                "INSERT INTO utterances VALUES (?, ?, ?, ?, ?, ?, ?, NULL, ?)", moved
            )
            after = rows[-1][0]
    store.execute("UPDATE events SET utterance = seq, body = '' WHERE type = 'utterance'")


def _index_utterances(store: Backend) -> None:
    for statement in store.index_schema:
        store.execute(statement)
    after, taken = ("", -1), set[int]()
    while rows := store.execute(
        "SELECT room, seq, meeting, time, text, body FROM utterances "
        "WHERE (room, seq) > (?, ?) ORDER BY room, seq LIMIT ?",
        *after, _BATCH,
    ):  # fmt: skip
        found = []
        for room, seq, meeting, at, text, body in rows:
            said = said_us(json.loads(body).get("time"), at)
            while said in taken:
                said += 1
            taken.add(said)
            found.append((said, room, seq, meeting, at, indexed(room, text)))
        store.execute_many("INSERT INTO terms VALUES (?, ?, ?, ?, ?, ?)", found)
        after = rows[-1][:2]


def said_us(said: str | None, stored: float) -> int:
    """A line's `time` in microseconds, or else when it was stored."""
    return round(1e6 * (datetime.fromisoformat(said).timestamp() if said else stored))


# Step n takes a store from version n to n + 1. A released step never changes.
MIGRATIONS: Sequence[Sequence[str | Callable[[Backend], None]]] = (
    (
        """CREATE TABLE rooms (
            name TEXT PRIMARY KEY,
            seq BIGINT NOT NULL DEFAULT 0,
            timeline_s DOUBLE PRECISION NOT NULL DEFAULT 0,
            controls TEXT NOT NULL DEFAULT '{}',
            owner TEXT, address TEXT,
            lease_until DOUBLE PRECISION NOT NULL DEFAULT 0)""",
        """CREATE TABLE events (
            room TEXT NOT NULL, seq BIGINT NOT NULL, type TEXT NOT NULL, meeting TEXT,
            time DOUBLE PRECISION NOT NULL, body TEXT NOT NULL,
            PRIMARY KEY (room, seq))""",
        "CREATE INDEX events_by_type ON events (room, type, seq)",
        "CREATE INDEX events_by_meeting ON events (room, meeting, seq)",
        "CREATE INDEX events_by_time ON events (time)",
        """CREATE TABLE clips (
            room TEXT NOT NULL, utterance TEXT NOT NULL, meeting TEXT,
            time DOUBLE PRECISION NOT NULL, audio BYTEA NOT NULL,
            PRIMARY KEY (room, utterance))""",
        """CREATE TABLE meetings (
            room TEXT NOT NULL, id TEXT NOT NULL, started DOUBLE PRECISION NOT NULL,
            ended DOUBLE PRECISION, body TEXT NOT NULL,
            PRIMARY KEY (room, id))""",
    ),
    (
        "ALTER TABLE rooms ADD COLUMN speakers BIGINT NOT NULL DEFAULT 0",
        """CREATE TABLE voices (
            room TEXT NOT NULL, number BIGINT NOT NULL, meeting TEXT,
            time DOUBLE PRECISION NOT NULL, speaker BIGINT NOT NULL,
            name TEXT, named_by_person INTEGER NOT NULL, held INTEGER NOT NULL,
            PRIMARY KEY (room, number))""",
        """CREATE TABLE attributions (
            room TEXT NOT NULL, utterance TEXT NOT NULL, seq BIGINT NOT NULL, meeting TEXT,
            time DOUBLE PRECISION NOT NULL, talk_s DOUBLE PRECISION NOT NULL,
            voice BIGINT, fixed INTEGER NOT NULL,
            PRIMARY KEY (room, utterance))""",
        "CREATE INDEX attributions_by_seq ON attributions (room, seq)",
        "CREATE INDEX attributions_by_voice ON attributions (room, voice)",
        """CREATE TABLE voiceprints (
            room TEXT NOT NULL, utterance TEXT NOT NULL, meeting TEXT,
            time DOUBLE PRECISION NOT NULL, clue BYTEA NOT NULL,
            PRIMARY KEY (room, utterance))""",
    ),
    (
        # `body` is the line as it is now, in JSON. Once withdrawn, its `text` is empty.
        """CREATE TABLE utterances (
            room TEXT NOT NULL, seq BIGINT NOT NULL, id TEXT NOT NULL, meeting TEXT,
            time DOUBLE PRECISION NOT NULL, start_s DOUBLE PRECISION NOT NULL,
            text TEXT NOT NULL, revised_by TEXT, body TEXT NOT NULL,
            PRIMARY KEY (room, seq))""",
        # The `seq` of the line that an event announces or revises. Its own `body` is then empty.
        "ALTER TABLE events ADD COLUMN utterance BIGINT",
        _move_utterances,
        "CREATE INDEX utterances_by_id ON utterances (room, id, seq)",
        "CREATE INDEX utterances_by_meeting ON utterances (room, meeting, seq)",
        "CREATE INDEX utterances_by_start ON utterances (room, start_s, seq)",
        "CREATE INDEX utterances_of_meeting_by_start ON utterances (room, meeting, start_s, seq)",
        "CREATE INDEX utterances_by_time ON utterances (time)",
    ),
    (
        # A row of `terms` for each line. In SQLite `said_us` is its key, and so is made unique.
        _index_utterances,
        "CREATE UNIQUE INDEX terms_by_line ON terms (room, seq)",
        "CREATE INDEX terms_by_meeting ON terms (room, meeting)",
        "CREATE INDEX terms_by_time ON terms (time)",
        "CREATE INDEX voices_by_name ON voices (name)",
        "CREATE INDEX voices_by_speaker ON voices (room, speaker)",
        "CREATE TABLE words (room TEXT NOT NULL, word TEXT NOT NULL, PRIMARY KEY (room, word))",
        """CREATE TABLE summaries (
            room TEXT NOT NULL, meeting TEXT NOT NULL, time DOUBLE PRECISION NOT NULL,
            body TEXT NOT NULL,
            PRIMARY KEY (room, meeting))""",
    ),
    # How far its clock and its senders had got, in JSON.
    ("ALTER TABLE rooms ADD COLUMN checkpoint TEXT NOT NULL DEFAULT '{}'",),
    (
        # `rooms` are those that it covers, in JSON; `seen` is when a gateway last had it.
        """CREATE TABLE webhooks (
            id TEXT PRIMARY KEY, rooms TEXT NOT NULL, seen DOUBLE PRECISION NOT NULL)""",
        # The `seq` up to which it has a room's events, and the gateway that is sending the next.
        """CREATE TABLE deliveries (
            webhook TEXT NOT NULL, room TEXT NOT NULL, seq BIGINT NOT NULL,
            owner TEXT, lease_until DOUBLE PRECISION NOT NULL DEFAULT 0,
            PRIMARY KEY (webhook, room))""",
    ),
)


def migrate(store: Backend, wanted: int = len(MIGRATIONS)) -> None:
    """To that version, within a transaction."""
    store.lock_schema()
    store.execute("CREATE TABLE IF NOT EXISTS meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
    store.execute("INSERT INTO meta VALUES ('schema_version', '0') ON CONFLICT DO NOTHING")
    version = int(store.execute("SELECT value FROM meta WHERE key = 'schema_version'")[0][0])
    if version > len(MIGRATIONS):
        raise InputError(
            f"{store.name} has schema version {version}, and this micpick knows only up to "
            f"{len(MIGRATIONS)}; upgrade micpick"
        )
    for step in MIGRATIONS[version:wanted]:
        for change in step:
            store.execute(change) if isinstance(change, str) else change(store)
        store.execute("UPDATE meta SET value = ? WHERE key = 'schema_version'", str(wanted))
