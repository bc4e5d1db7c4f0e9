"""A room's speakers: whose each utterance is, their names, and their voiceprints.

Stored utterances hold no speaker. It is joined to them as they are read, so that a merge or a new
name is one small write, and shows everywhere at once.
"""

import json
import time
from dataclasses import dataclass

from micpick_client.schemas import Speaker
from micpick_server.speakers.changes import (
    Appeared,
    Assigned,
    Change,
    Deleted,
    Merged,
    Named,
    Voice,
    speaker_id,
)
from micpick_server.speakers.embeddings import KEPT_S, MOST_KEPT, Embedding, Sample
from micpick_server.store.database import Database, Sql
from micpick_server.store.scrubbing import owe
from micpick_server.store.sweeping import sweep

_ANCHOR = 2  # in the column `fixed`, beside 0 and 1
_REMEMBERED = 40  # voiceprints of each named person. More hardly sharpen their mean
_VOICES_OF = "SELECT number FROM voices WHERE room = ? AND speaker = ?"
_OWNED = "attributions a JOIN voices v ON v.room = a.room AND v.number = a.voice"
_OWNER = "JOIN voices s ON s.room = v.room AND s.number = v.speaker"
_PRINT = "JOIN voiceprints p ON p.room = a.room AND p.utterance = a.utterance"


@dataclass(frozen=True)
class Attribution:
    """An utterance's voice, its seconds of talk, and what it was told by."""

    utterance: str
    voice: int | None
    talk_s: float
    embedding: Embedding | None = None


def attribute(
    sql: Sql, room: str, seq: int, meeting: str | None, at: float, said: Attribution
) -> None:
    sql(
        "INSERT INTO attributions VALUES (?, ?, ?, ?, ?, ?, ?, 0) ON CONFLICT DO NOTHING",
        room, said.utterance, seq, meeting, at, said.talk_s, said.voice,
    )  # fmt: skip
    if said.embedding is not None:
        sql(
            "INSERT INTO voiceprints VALUES (?, ?, ?, ?, ?) "
            "ON CONFLICT (room, utterance) DO UPDATE SET clue = excluded.clue",
            room, said.utterance, meeting, at, said.embedding.pack(),
        )  # fmt: skip


def apply(sql: Sql, room: str, meeting: str | None, at: float, change: Change) -> None:
    """To repeat a series of changes is harmless."""

    def update(table: str, to: str, where: str, *values: object) -> None:
        # The room comes first among the conditions, after the values to be set.
        given = to.count("?")
        statement = f"UPDATE {table} SET {to} WHERE room = ? AND {where}"
        sql(statement, *values[:given], room, *values[given:])

    def hold(voice: int | None) -> None:
        owner = "SELECT speaker FROM voices WHERE room = ? AND number = ?"
        update("voices", "held = 1", f"number IN ({owner})", room, voice)

    match change:
        case Appeared(number):
            sql(
                "INSERT INTO voices VALUES (?, ?, ?, ?, ?, NULL, 0, 0) ON CONFLICT DO NOTHING",
                room, number, meeting, at, number,
            )  # fmt: skip
            update_count = "UPDATE rooms SET speakers = ? WHERE name = ? AND speakers < ?"
            sql(update_count, number, room, number)
        case Named(number, name, by_person, anchor):
            update("attributions", f"fixed = {_ANCHOR}", "utterance = ?", anchor)
            fields = "name = ?, named_by_person = ?"
            update("voices", fields, "number = ?", name, int(by_person), number)
            if by_person:
                hold(number)
        case Merged(gone, kept, by_person):
            if by_person:
                theirs = f"fixed = 0 AND voice IN ({_VOICES_OF})"
                update("attributions", "fixed = 1", theirs, room, gone)
                hold(kept)
            else:
                update("attributions", "voice = ?", "voice = ?", kept, gone)
            owners = sql("SELECT speaker FROM voices WHERE room = ? AND number = ?", room, kept)
            owner = owners[0][0] if owners else kept
            update("voices", "speaker = ?, name = NULL", "speaker = ?", owner, gone)
        case Assigned(utterances, voice, by_person):
            for utterance in utterances:
                if by_person:
                    before = "SELECT voice FROM attributions WHERE room = ? AND utterance = ?"
                    for (side,) in (*sql(before, room, utterance), (voice,)):
                        hold(side)
                fields = "voice = ?, fixed = ?"
                update("attributions", fields, "utterance = ?", voice, int(by_person), utterance)
        case Deleted(number):
            _delete(sql, room, number)


def _delete(sql: Sql, room: str, number: int) -> None:
    ids = {speaker_id(voice) for (voice,) in sql(_VOICES_OF, room, number)}
    namings = "SELECT seq, body FROM events WHERE room = ? AND type = 'speaker' AND body LIKE ?"
    for seq, body in sql(namings, room, '%"named"%'):
        if (event := json.loads(body))["speaker"] in ids and event["name"] is not None:
            nameless = json.dumps(event | {"name": None})
            sql("UPDATE events SET body = ? WHERE room = ? AND seq = ?", nameless, room, seq)
    # Remembered under that name from other meetings, they would be recognised again.
    name = "SELECT name FROM voices WHERE room = ? AND number = ?"
    # The voices are found first, or all the room's lines would be read while its writes wait.
    voices = (
        f"SELECT v.number FROM voices v {_OWNER} WHERE v.room = ? AND (s.number = ? "
        f"OR s.name IN ({name}) AND v.meeting IN "
        "(SELECT id FROM meetings WHERE room = ? AND ended IS NOT NULL))"
    )
    sql(
        "DELETE FROM voiceprints WHERE room = ? AND utterance IN "
        f"(SELECT utterance FROM attributions WHERE room = ? AND voice IN ({voices}))",
        room, room, room, number, room, number, room,
    )  # fmt: skip
    sql(
        f"UPDATE attributions SET voice = NULL, fixed = 1 "
        f"WHERE room = ? AND voice IN ({_VOICES_OF})",
        room, room, number,
    )  # fmt: skip
    sql("DELETE FROM voices WHERE room = ? AND speaker = ?", room, number)
    owe(sql, "voiceprints")


class SpeakerStore:
    """Reads them. They are written with the events that announce them."""

    def __init__(self, database: Database, room: str) -> None:
        self._database, self._room = database, room

    async def speakers(self, meeting: str | None = None) -> list[Speaker]:
        """Of one meeting, or else all; in order of appearance."""
        only = ("", "AND meeting = ?")[meeting is not None]
        values = [self._room] + [meeting] * (meeting is not None)
        rows = await self._database.rows(
            "SELECT s.number, s.name, s.meeting, COALESCE(SUM(count), 0), COALESCE(SUM(talk), 0) "
            f"FROM (SELECT * FROM voices WHERE room = ? {only}) v {_OWNER} LEFT JOIN "
            "(SELECT voice, COUNT(*) AS count, SUM(talk_s) AS talk FROM attributions "
            f"WHERE room = ? {only} GROUP BY voice) a ON a.voice = v.number "
            "GROUP BY s.number, s.name, s.meeting ORDER BY s.number",
            *values, *values,
        )  # fmt: skip
        totals_s: dict[str | None, float] = {}
        for _, _, its_meeting, _, talk_s in rows:
            totals_s[its_meeting] = totals_s.get(its_meeting, 0) + talk_s
        return [
            Speaker(
                id=speaker_id(number),
                name=name,
                meeting=its_meeting,
                utterances=int(count),
                talk_s=round(talk_s, 2),
                share=round(talk_s / (totals_s[its_meeting] or 1), 4),
            )
            for number, name, its_meeting, count, talk_s in rows
        ]

    async def voice(self, number: int) -> tuple[Voice, str | None] | None:
        """With its meeting."""
        rows = await self._database.rows(
            "SELECT number, speaker, name, named_by_person, held, meeting FROM voices "
            "WHERE room = ? AND number = ?",
            self._room, number,
        )  # fmt: skip
        return (Voice(*rows[0][:-1]), rows[0][-1]) if rows else None

    async def diarization(self, meeting: str | None) -> tuple[list[Voice], list[Sample]]:
        """The voices of a meeting, or of the talk outside meetings, and its latest samples."""

        def read(sql: Sql) -> tuple[list[Voice], list[Sample]]:
            voices = sql(
                "SELECT number, speaker, name, named_by_person, held FROM voices "
                "WHERE room = ? AND COALESCE(meeting, '') = ? ORDER BY number",
                self._room, meeting or "",
            )  # fmt: skip
            samples = sql(
                f"SELECT a.utterance, a.time, p.clue, a.voice, a.fixed FROM attributions a {_PRINT}"
                " WHERE p.room = ? AND COALESCE(p.meeting, '') = ? ORDER BY a.seq DESC LIMIT ?",
                self._room, meeting or "", MOST_KEPT,
            )  # fmt: skip
            return [Voice(*row) for row in voices], [
                Sample(
                    utterance,
                    at,
                    Embedding.unpack(bytes(embedding)),
                    voice,
                    fixed > 0,
                    fixed == _ANCHOR,
                )
                for utterance, at, embedding, voice, fixed in reversed(samples)
            ]

        return await self._database.reading(read)

    async def remembered(self, but_for: str | None) -> dict[str, list[Embedding]]:
        """The latest embeddings of each name, from all meetings but one."""
        rows = await self._database.rows(
            "SELECT name, clue FROM (SELECT s.name, p.clue, "
            "ROW_NUMBER() OVER (PARTITION BY s.name ORDER BY a.seq DESC) AS age "
            f"FROM {_OWNED} {_OWNER} {_PRINT} WHERE p.room = ? AND s.name IS NOT NULL "
            "AND COALESCE(a.meeting, '') <> ?) latest WHERE age <= ?",
            self._room, but_for or "", _REMEMBERED,
        )  # fmt: skip
        embeddings: dict[str, list[Embedding]] = {}
        for name, embedding in rows:
            embeddings.setdefault(name, []).append(Embedding.unpack(bytes(embedding)))
        return embeddings

    async def admit(self, seq: int, meeting: str | None, at: float, said: Attribution) -> None:
        """Let an utterance be given a speaker, even if it was stored when there were none."""
        await self._database.transaction(
            lambda sql: attribute(sql, self._room, seq, meeting, at, said)
        )

    async def expire(self, in_use: bool, remember: bool) -> None:
        """Erase the voiceprints that have served their purpose."""
        ended = "SELECT id FROM meetings WHERE room = ? AND ended IS NOT NULL"
        stale, values = "time < ?", [time.time() - KEPT_S * in_use]
        if in_use and remember:
            # The unnamed wait too, since people are often named once a meeting is over.
            named = f"SELECT a.utterance FROM {_OWNED} {_OWNER} WHERE a.room = ? AND s.name <> ''"
            stale += f" AND utterance NOT IN ({named})"
        else:
            stale += f" OR meeting IN ({ended})"
        condition = f"room = ? AND ({stale})"
        await sweep(self._database, "voiceprints", condition, self._room, *values, self._room)
        self._database.scrubber.start("voiceprints")

    async def scrub(self) -> None:
        """Overwrite what is left of those who have been deleted."""
        await self._database.scrubber.scrub("voiceprints")


async def rooms_with_voiceprints(database: Database) -> list[str]:
    return [room for (room,) in await database.rows("SELECT DISTINCT room FROM voiceprints")]
