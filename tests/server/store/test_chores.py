"""Reading, deleting and scrubbing beside a room that writes."""

import asyncio
import sqlite3
import threading
from contextlib import closing
from types import SimpleNamespace

import psycopg
import pytest

from made_up import store_meeting
from micpick_server.errors import StoreError
from micpick_server.speakers.changes import Deleted
from micpick_server.store import scrubbing, sweeping
from micpick_server.store.database import Database
from micpick_server.store.deleting import delete_meeting, finish_deletions, purge
from micpick_server.store.speakers import SpeakerStore, apply
from programs import PATIENCE_S

TABLES = ("meetings", "events", "utterances", "terms", "attributions", "voices", "voiceprints")
TRACE = b"the numbers of a voice"
PRINT = "INSERT INTO voiceprints VALUES ('r', ?, ?, 0, ?)"


async def eventually(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not await condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


@pytest.fixture(params=["sqlite", "postgresql"])
async def store(request, tmp_path, monkeypatch):
    """Two meetings. The first has the one voiceprint."""
    monkeypatch.setattr(sweeping, "_AT_ONCE", 2)
    monkeypatch.setattr(sweeping, "_FOUND", 4)
    monkeypatch.setattr(sweeping, "_STEP_S", 0)
    monkeypatch.setattr(sweeping, "_MOST_UNMERGED", 3)
    monkeypatch.setattr(scrubbing, "_WAITS_S", dict.fromkeys(scrubbing._WAITS_S, 0.05))
    is_file = request.param == "sqlite"
    place = tmp_path / "store" if is_file else request.getfixturevalue("empty_database")
    gone = await store_meeting(place, "r", "Secret", [("Chair", "The quokka spoke.")] * 5)
    await store_meeting(place, "r", "Other", [("Guest", "Hello.")])
    own = SimpleNamespace(place=place, is_file=is_file, gone=gone, database=Database(place))
    await own.database.query(PRINT, "u1", gone, TRACE)
    yield own
    await own.database.close()


async def restart(store):
    await store.database.close()
    store.database = Database(store.place)
    await store.database.open()
    store.database.scrubber.start()


async def counts(database):
    return [(await database.rows(f"SELECT COUNT(*) FROM {table}"))[0][0] for table in TABLES]


async def files(store):
    """SQLite's, or that of PostgreSQL's voiceprints."""
    if store.is_file:
        return b"".join(path.read_bytes() for path in store.place.parent.iterdir())
    with psycopg.connect(store.place, autocommit=True) as connection:
        connection.execute("CHECKPOINT")
        read = "SELECT pg_read_binary_file(pg_relation_filepath('voiceprints'), 0, 1000000, true)"
        return connection.execute(read).fetchone()[0] or b""


async def scrubbed(store):
    async def nothing_is_owed():
        return not await store.database.rows("SELECT 1 FROM meta WHERE key LIKE ?", "scrub/%")

    await eventually(nothing_is_owed)
    return await files(store)


def reader(store, table="voiceprints"):
    """Another program's open transaction, such as a backup's."""
    connection = sqlite3.connect(store.place) if store.is_file else psycopg.connect(store.place)
    connection.execute(
        "BEGIN" if store.is_file else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
    )
    connection.execute(f"SELECT * FROM {table}").fetchall()
    return closing(connection)


async def test_a_long_read_holds_up_nothing_and_sees_one_moment(store):
    database, begun, written = store.database, threading.Event(), threading.Event()

    def read(sql):
        before = sql("SELECT word FROM words")
        begun.set()
        assert written.wait(PATIENCE_S)
        return before + sql("SELECT word FROM words")

    reading = asyncio.create_task(database.reading(read))
    await asyncio.to_thread(begun.wait)
    await database.query("INSERT INTO words VALUES ('r', 'new')")
    assert await database.rows("SELECT word FROM words") == [("new",)]
    written.set()
    assert await reading == []
    with pytest.raises(StoreError, match=r"read.?only"):
        await database.rows("DELETE FROM words")


async def test_a_deletion_that_is_cut_short_is_finished_and_leaves_no_trace(store):
    step, steps = store.database.step, iter(range(6))

    async def step_or_fail(work):
        if next(steps, None) is None:
            raise StoreError("the power has failed")
        await step(work)

    store.database.step = step_or_fail
    with pytest.raises(StoreError):
        await delete_meeting(store.database, "r", store.gone)
    assert await counts(store.database) == [1, 2, 6, 1, 6, 2, 0]
    await restart(store)
    await finish_deletions(store.database)
    assert await counts(store.database) == [1, 1, 1, 1, 1, 1, 0]
    left = await scrubbed(store)
    assert [trace for trace in (TRACE, b"quokka", b"Secret", b"Chair") if trace in left] == []
    await purge(store.database, 2e10)
    assert await counts(store.database) == [0] * len(TABLES)


async def test_deleting_a_speaker_erases_what_ended_meetings_have_under_their_name(store):
    later = await store_meeting(store.place, "r", "Later", [("Chair", "Again."), ("Guest", "Hi.")])
    for line in ("u7", "u8"):
        await store.database.query(PRINT, line, later, b"")
    await store.database.transaction(lambda sql: apply(sql, "r", later, 0, Deleted(7)))
    assert await store.database.rows("SELECT utterance FROM voiceprints") == [("u8",)]


@pytest.mark.parametrize("read", ["voiceprints", "rooms"])
async def test_what_another_reader_kept_from_being_erased_goes_when_it_ends(
    store, read, monkeypatch, caplog
):
    async def warned():
        return "deleted voiceprints are still in the files" in caplog.text

    monkeypatch.setattr(scrubbing, "_WARNED_AFTER_S", 0)
    with reader(store, read):
        await store.database.transaction(lambda sql: apply(sql, "r", None, 0, Deleted(1)))
        await SpeakerStore(store.database, "r").scrub()
        await eventually(warned)
        # A lock that queued behind the reader would hold up another gateway's write.
        other = Database(store.place)
        await other.query(PRINT, "u9", None, b"another")
        await other.close()
        assert TRACE in await files(store)
        await restart(store)
    left = await scrubbed(store)
    assert (TRACE in left, b"another" in left) == (False, True)


async def test_rewriting_the_voiceprints_gives_way_to_a_write(empty_database):
    async def is_locked():
        locks = "SELECT 1 FROM pg_locks WHERE mode = 'AccessExclusiveLock' AND relation = "
        return await database.rows(f"{locks} 'voiceprints'::regclass")

    await (database := Database(empty_database)).open()
    try:
        # An index that takes an hour to build anew stands for a large table.
        await database.query(
            "CREATE FUNCTION slow(t TEXT) RETURNS TEXT IMMUTABLE LANGUAGE sql AS $$ SELECT t FROM "
            "pg_sleep(CASE WHEN current_query() ^@ 'VACUUM' THEN 3600 ELSE 0 END) $$"
        )
        await database.query("CREATE INDEX ON voiceprints (slow(utterance))")
        await database.query(PRINT, "u1", None, b"")
        await database.transaction(lambda sql: scrubbing.owe(sql, "voiceprints"))
        database.scrubber.start()
        await eventually(is_locked)
        await database.query(PRINT, "u2", None, b"")
        assert await database.rows("SELECT key FROM meta WHERE key ^@ 'scrub'")
        await eventually(is_locked)
    finally:
        await database.close()
    # Nor does it go on once nobody watches it.
    await (database := Database(empty_database)).query(PRINT, "u3", None, b"")
    await database.close()


async def test_postgresql_keeps_no_voiceprint_among_its_statistics(empty_database):
    await (database := Database(empty_database)).open()
    for name in ("u1", "u2"):
        await database.query(PRINT, name, None, name.encode())
    await database.query("ANALYZE voiceprints")
    sampled = await database.rows("SELECT attname FROM pg_stats WHERE tablename = 'voiceprints'")
    await database.close()
    assert sorted(sampled) == [("meeting",), ("room",), ("time",), ("utterance",)]


async def test_reads_outlive_their_connections_and_name_a_refusal(empty_database, monkeypatch):
    database, name = Database(empty_database), empty_database.rpartition("/")[2]
    end = "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = %s"
    with psycopg.connect(empty_database.replace(name, "postgres"), autocommit=True) as admin:
        await asyncio.gather(*(database.rows("SELECT pg_sleep(0.1)") for _ in range(3)))
        admin.execute(end, [name])
        assert await database.rows("SELECT 1") == [(1,)]
        admin.execute(end, [name])
        await database.open()
        admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        monkeypatch.setattr("micpick_server.store.postgres_lanes._CONNECTED_WITHIN_S", 1.5)
        with pytest.raises(StoreError, match="not currently accepting connections"):
            await database.rows("SELECT 1")
        assert await database.query("SELECT 1") == [(1,)]
    await database.close()
