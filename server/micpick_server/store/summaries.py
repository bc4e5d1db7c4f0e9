"""The draft summary of a meeting."""

import time

from micpick_client.schemas import Summary
from micpick_server.store.database import Sql

KINDS = ("summary", "decisions", "actions")


def read(sql: Sql, room: str, meeting: str | None) -> Summary | None:
    rows = sql("SELECT body FROM summaries WHERE room = ? AND meeting = ?", room, meeting or "")
    return Summary.model_validate_json(rows[0][0]) if rows else None


def save(sql: Sql, room: str, meeting: str, summary: Summary) -> None:
    sql(
        "INSERT INTO summaries VALUES (?, ?, ?, ?) "
        "ON CONFLICT (room, meeting) DO UPDATE SET body = excluded.body",
        room, meeting, time.time(), summary.model_dump_json(),
    )  # fmt: skip


def without(summary: Summary, utterances: set[str]) -> Summary:
    """A point may repeat words that a person has taken out of its lines."""
    kept = {
        kind: [point for point in getattr(summary, kind) if utterances.isdisjoint(point.utterances)]
        for kind in KINDS
    }
    return summary.model_copy(update=kept)


def drop_points(sql: Sql, room: str, meeting: str | None, *utterances: str) -> None:
    if meeting is not None and (summary := read(sql, room, meeting)):
        save(sql, room, meeting, without(summary, {*utterances}))
