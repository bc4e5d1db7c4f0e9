"""A room's lines. Each is kept once, as it is now, and the events only point to it."""

import json

from micpick_client.events import RevisionEvent
from micpick_client.schemas import Utterance
from micpick_server.speakers.embeddings import talk_s
from micpick_server.store import summaries
from micpick_server.store.database import Sql
from micpick_server.store.records import Record, revised
from micpick_server.store.schema import said_us
from micpick_server.store.terms import indexed


def insert(sql: Sql, room: str, record: Record) -> int:
    """Returns its `seq`."""
    line = json.loads(record.stored)
    sql(
        "INSERT INTO utterances VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
        room, record.seq, line["id"], record.meeting, record.time, line["start"],
        _storable(line["text"]), line.get("revised_by"), record.stored,
    )  # fmt: skip
    said, terms = said_us(line.get("time"), record.time), indexed(room, line["text"])
    while not sql("SELECT 1 FROM terms WHERE room = ? AND seq = ?", room, record.seq):
        sql(
            "INSERT INTO terms VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
            said, room, record.seq, record.meeting, record.time, terms,
        )  # fmt: skip
        said += 1
    return record.seq


def revise(sql: Sql, room: str, revision: RevisionEvent) -> int | None:
    """Returns the line's `seq`, or None if it is gone. A withdrawn one leaves nothing of itself."""
    name = revision.utterance
    rows = sql(
        "SELECT seq, body, meeting FROM utterances WHERE room = ? AND id = ? "
        "ORDER BY seq DESC LIMIT 1",
        room, name,
    )  # fmt: skip
    if not rows:
        return None
    seq, body = rows[0][0], revised(rows[0][1], revision)
    sql(
        "UPDATE utterances SET text = ?, revised_by = ?, body = ? WHERE room = ? AND seq = ?",
        _storable(revision.text), revision.by, body, room, seq,
    )  # fmt: skip
    terms = indexed(room, revision.text)
    sql("UPDATE terms SET terms = ? WHERE room = ? AND seq = ?", terms, room, seq)
    if revision.by == "person":
        summaries.drop_points(sql, room, rows[0][2], name)
    seconds = talk_s(Utterance.model_validate_json(body))
    sql("UPDATE attributions SET talk_s = ? WHERE room = ? AND utterance = ?", seconds, room, name)
    for table in () if revision.text else ("attributions", "voiceprints", "clips"):
        sql(f"DELETE FROM {table} WHERE room = ? AND utterance = ?", room, name)
    return int(seq)


def latest_revision(seq: int, line: str) -> str:
    """The JSON of the revision event with that `seq`, from the line as it is now."""
    now = Utterance.model_validate_json(line)
    by = now.revised_by or "machine"
    return RevisionEvent(
        seq=seq, utterance=now.id, text=now.text, words=now.words, by=by
    ).model_dump_json()


def _storable(text: str) -> str:
    return text.replace("\0", "")  # PostgreSQL takes no such letter
