"""A room's speakers in a real store, driven without audio, beside a subscriber who follows them."""

import asyncio
import json
import uuid
from itertools import count

import numpy as np

from made_up import embedding
from micpick_client.events import NoticeEvent, RevisionEvent, UtteranceEvent
from micpick_server.config.service import Settings
from micpick_server.errors import ConflictError, NotFoundError, StoreError
from micpick_server.service.journal import Journal
from micpick_server.service.speakers import Speakers
from micpick_server.store.database import Database
from micpick_server.store.history import History
from micpick_server.store.registry import Registry


def followed(events):
    """Each utterance's speaker and name, as the documented events give them."""
    whose, names = {}, {}
    for event in events:
        speaker = event.get("speaker")
        if event["type"] == "utterance":
            whose[event["id"]] = speaker
            names.setdefault(speaker, event.get("speaker_name"))
        elif event["type"] != "speaker":
            continue
        elif event["change"] == "named":
            names[speaker] = event["name"]
        elif event["change"] == "assigned":
            whose |= dict.fromkeys(event["utterances"], speaker)
        elif event["change"] in ("merged", "deleted"):
            whose = {u: event["into"] if s == speaker else s for u, s in whose.items()}
    return {utterance: (s, names.get(s)) for utterance, s in whose.items()}


class NoMark:
    def read(self):
        return 0

    def write(self, seq):
        pass

    def clear(self):
        pass


class Room:
    def __init__(self, database):
        self.database, self.name, self.events, self.task = database, uuid.uuid4().hex, [], None

    async def restart(self):
        if self.task:
            self.task.cancel()
        state = await Registry(self.database, "local", "", 0).claim(self.name)
        history = History(self.database, self.name, "local", False)
        self.journal = Journal(history, state.seq, lambda: (0, "{}", "{}"), 10, NoMark())
        self.journal.subscribers.send = lambda text: self.events.append(json.loads(text))
        self.speakers = Speakers(self.name, Settings(), self.journal, {}, state.speakers)
        self.task = asyncio.create_task(self.journal.run())

    async def replayed(self, kind=None):
        await self.journal.settled()
        return [json.loads(record.body) async for record in self.journal.replay(0, kind)]


async def talk_and_correct_at_random(location, seed):
    """Checks after each step that all views agree, and that no correction has been undone."""
    rng, database, numbers = np.random.default_rng(seed), Database(location), count()
    await database.open()
    await (room := Room(database)).restart()
    history, pinned, names = {}, {}, {}
    for _ in range(70):
        ids = sorted({speaker for speaker, _ in history.values()} - {None})
        step = rng.choice(
            ["talk"] * 12 + ["name", "merge", "assign", "delete", "restart"] * bool(ids)
        )
        one, other = map(str, rng.choice(ids or [""], 2))
        try:
            if step == "talk":
                n, person = (
                    next(numbers),
                    {0: 0.8, int(rng.integers(1, 5)): 1, 100 + len(history): 0.7},
                )
                event = UtteranceEvent(
                    id=f"u{n}", start=n * 9, end=n * 9 + 3, channel="1", text="a"
                )
                heard = embedding(person, rng.uniform(0.3, 5), rng.integers(3), n * 9.0, seed=n)
                await room.speakers.announce(event, heard, None)
            elif step == "name":
                await room.speakers.name(one, name := f"'\"<{rng.integers(99)}>%s?")
                names[one] = name
            elif step == "merge":
                await room.speakers.merge(one, other)
                pinned |= {u: other for u, (speaker, _) in history.items() if speaker == one}
                names = {other if s == one else s: n for s, n in names.items()} | {
                    s: n for s, n in names.items() if s == other
                }
            elif step == "assign":
                utterance, to = str(rng.choice(list(history))), (one, "new", None)[rng.integers(3)]
                pinned[utterance] = (await room.speakers.assign(utterance, to)).speaker
            elif step == "delete":
                await room.speakers.delete(one)
                pinned |= {u: None for u, (speaker, _) in history.items() if speaker == one}
                names.pop(one, None)
            else:
                await room.restart()
        except (ConflictError, NotFoundError):
            assert (step, one) == ("merge", other)
        history = followed(await room.replayed("utterance"))
        assert history == followed(room.events) == followed(await room.replayed())
        assert {utterance: history[utterance][0] for utterance in pinned} == pinned
        listed = await room.speakers.all()
        assert names.items() <= {speaker.id: speaker.name for speaker in listed}.items()
        for speaker in listed:
            assert speaker.utterances == [*history.values()].count((speaker.id, speaker.name))
    appeared = [event["speaker"] for event in room.events if event.get("change") == "appeared"]
    assert len(appeared) == len(set(appeared)) > 1
    room.task.cancel()
    await database.close()


async def revise_and_read(location, failing_from):
    """Of three lines one is revised and one withdrawn. The store may refuse to write meanwhile."""

    async def refuse(*_):
        raise StoreError("the disk is full")

    async def check():
        events = [e for e in await room.replayed() if e["type"] in ("utterance", "revision")]
        assert [(e.get("id") or e["utterance"], e["text"]) for e in events] == [
            *(("u0", "new\0"), ("u2", "first"), ("u0", "new\0"), ("u1", ""))
        ]
        lines = await room.replayed("utterance")
        assert [(e.get("revised_by"), e["speaker"]) for e in lines] == [
            ("machine", "S1"),
            (None, "S1"),
        ]
        assert lines == events[:2]
        assert [line.text async for line in room.journal.transcript(None)] == ["first", "new\0"]
        assert len(await room.journal.read(0, 2, "utterance")) == 2

    await (database := Database(location)).open()
    await (room := Room(database)).restart()
    history = room.journal.history
    if failing_from == "lines":
        history.append = refuse
    for n in range(3):
        event = UtteranceEvent(
            id=f"u{n}", start=90 - n * 9, end=93 - n * 9, channel="1", text="first"
        )
        await room.speakers.announce(event, embedding(0, at=n * 9.0, seed=n), (event.id, b"clip"))
    await room.journal.settled()
    if failing_from == "revisions":
        history.append = refuse
    for name, text in (("u0", "new\0"), ("u1", "")):
        revision = RevisionEvent(utterance=name, text=text, by="machine")
        room.journal.post(revision, None, revision=revision)
    await check()
    vars(history).pop("append", None)
    room.journal.post(NoticeEvent(code="any", message=""), None)
    await room.journal.settled()
    await room.restart()
    await check()
    assert (await history.utterance("u1"), await history.clip("u1")) == (None, None)
    assert [speaker.utterances for speaker in await room.speakers.all()] == [2]
    room.task.cancel()
    await database.close()
