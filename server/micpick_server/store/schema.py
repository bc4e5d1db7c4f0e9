"""The tables, which are the same in SQLite and PostgreSQL."""

from collections.abc import Sequence

# Step n takes a store from version n to n + 1. A released step never changes.
MIGRATIONS: Sequence[Sequence[str]] = (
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
)
