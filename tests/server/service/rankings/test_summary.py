"""On a real store of each kind, with made-up lines and events. Times are seconds after STARTED."""

from datetime import timedelta

import pytest

from made_up import STARTED, line
from micpick_client.events import ChannelEvent, RevisionEvent
from micpick_client.schemas import Channel, Meeting, Rank
from micpick_server.service.rankings.summary import summarize
from micpick_server.speakers.changes import Appeared, Assigned, Merged, Named
from micpick_server.store import rankings
from micpick_server.store.database import Database
from micpick_server.store.deleting import purge
from micpick_server.store.filters import Filter
from micpick_server.store.history import History
from micpick_server.store.records import Record
from micpick_server.store.speakers import Attribution, apply


def at(seconds):
    return None if seconds is None else STARTED + timedelta(seconds=seconds)


class Room:
    def __init__(self, database):
        self.database, self.history = database, History(database, "r", "", False)
        self.seq, self._waiting = 0, []

    def _post(self, event, stored_s, meeting=None, **attached):
        self.seq = event.seq = self.seq + 1
        stored = at(stored_s).timestamp(), event.model_dump_json()
        self._waiting.append(Record(self.seq, event.type, meeting, *stored, **attached))

    def say(self, at_s, snrs_db, voice=None, meeting=None, faults=None):
        """For two seconds. The first channel wins."""
        ranking = [
            Rank(channel=name, score=1 - n / 4, measures={"snr": snr_db})
            for n, (name, snr_db) in enumerate(snrs_db.items())
        ] + [Rank(channel=name, score=-2, health=each) for name, each in (faults or {}).items()]
        own = {"channel": ranking[0].channel, "ranking": ranking, "meeting": meeting}
        said = line(at_s, "Just four words here.", at_s, time=at(at_s), **own)
        self._post(said, at_s + 2, meeting, attribution=Attribution(said.id, voice, 2))

    def withdraw(self, at_s):
        revision = RevisionEvent(utterance=f"u{at_s}", text="", by="person")
        self._post(revision, at_s, revision=revision)

    def tell(self, at_s, channel, health, stored_s=None, dated=True, **fields):
        time = at(at_s) if dated else None
        event = ChannelEvent(at=0, channel=channel, health=health, time=time, **fields)
        self._post(event, stored_s or at_s)

    async def save(self, *changes):
        await self.history.append(self._waiting, 0, "{}")
        self._waiting = []
        await self.database.transaction(lambda sql: [apply(sql, "r", None, 0, c) for c in changes])

    async def summary(self, since_s=None, until_s=None, meeting=None, online=()):
        await self.save()
        channels = [Channel.model_construct(name=name, health="ok") for name in online]
        span = Filter(at(since_s), at(until_s))
        return await summarize(self.history.rankings, meeting, span, channels)

    async def times_s(self, *span, **options):
        summary = await self.summary(*span, **options)
        return {each.channel: (each.online_s, each.faulty_s) for each in summary.channels}


@pytest.fixture(params=["sqlite", "postgresql"])
async def stored(request, tmp_path):
    on_file = request.param == "sqlite"
    database = Database(tmp_path / "s" if on_file else request.getfixturevalue("empty_database"))
    await database.open()
    yield Room(database)
    await database.close()


async def test_shares_and_medians_follow_the_lines_and_speakers_as_they_are_now(stored):
    assert (await stored.summary()).channels == []
    stored.say(10, {"a": 20, "b": 10}, voice=1, faults={"c": "hum"})
    stored.say(20, {"a": 30, "b": -20}, voice=2, faults={"c": "offline"})
    stored.say(30, {"b": 16, "a": 7}, voice=1, faults={"c": "dead"})
    stored.say(40, {"a": 22, "b": 12})
    stored.say(50, {"b": 50}, voice=3)
    stored.withdraw(50)
    await stored.save(*map(Appeared, (1, 2, 3)), Named(1, "Zoë", True))
    await stored.save(Merged(2, 1, True), Assigned(("u30",), 3, True))

    summary = await stored.summary()
    assert (summary.utterances, summary.sampled) == (4, False)
    assert [(c.channel, c.wins, c.share, c.score, c.snr_db) for c in summary.channels] == [
        ("a", 3, 0.75, 1, 21),
        ("b", 1, 0.25, 0.75, 12),
        ("c", 0, 0, -2, None),
    ]
    assert [(s.speaker, s.name, s.utterances, s.channel, s.snr_db) for s in summary.speakers] == [
        ("S1", "Zoë", 2, "a", 25),
        ("S3", None, 1, "b", 16),
    ]
    assert [(c.channel, c.share, c.online_s, c.faulty_s) for c in summary.speakers[0].channels] == [
        ("a", 1, 4, 0),
        ("b", 0, 4, 0),
        ("c", 0, 2, 2),
    ]
    assert [c.wins for c in (await stored.summary(20, 40)).channels] == [1, 1, 0]


async def test_a_meeting_has_its_own_lines_and_time_and_an_upload_is_not_the_rooms(stored):
    held = Meeting(id="held", name="", start=0, started=at(100), ended=at(200))
    sent = held.model_copy(update={"id": "sent", "uploaded": True})
    await stored.history.save_meeting(held, sent)
    stored.tell(0, "1", "ok", label="Desk")
    stored.say(50, {"1": 20})
    stored.say(110, {"1": 20}, meeting="held")
    stored.say(120, {"file": 20, "1": 9}, meeting="sent")
    stored.tell(300, "1", "offline", label="Desk")

    async def told(**options):
        summary = await stored.summary(**options)
        return [(c.channel, c.label, c.wins, c.online_s) for c in summary.channels]

    assert await told() == [("1", "Desk", 2, 300)]
    assert await told(meeting=held) == [("1", "Desk", 1, 100)]
    assert await told(meeting=held, since_s=150) == [("1", "Desk", 0, 50)]
    assert await told(meeting=sent) == [("file", None, 1, 2), ("1", None, 0, 2)]


async def test_time_online_and_faulty_is_that_between_the_events(stored, monkeypatch):
    monkeypatch.setattr(rankings, "_EVENTS_A_PAGE", 2)
    name = 'Zoë\'s "100%"'
    for at_s, health in {0: "ok", 100: "hum", 130: "ok", 200: "offline", 300: "ok"}.items():
        stored.tell(at_s, name, health)
    stored.tell(310, "guest", "ok")
    stored.tell(320, "guest", "offline", left=True)
    stored.tell(400, name, "offline", stored_s=900)  # at the start after a power cut
    stored.tell(910, name, "ok")

    assert await stored.times_s(None, 1000, online=[name]) == {name: (390, 30), "guest": (10, 0)}
    assert await stored.times_s(110, 250) == {name: (90, 20)}
    assert await stored.times_s(350, 500) == {name: (50, 0)}
    assert await stored.times_s(500, 905) == {}
    assert (await stored.times_s(online=["silent so far"]))["silent so far"] == (0, 0)


async def test_time_online_does_without_events_that_were_never_stored_or_are_gone(stored):
    stored.tell(0, "wall", "ok")
    stored.tell(0, "desk", "ok")
    stored.tell(100, "old", "ok", dated=False)
    stored.say(198, {"old": 20, "wall": 10, "desk": 10})
    stored.tell(300, "desk", "offline")
    await stored.save()
    await purge(stored.database, at(50).timestamp())
    assert await stored.times_s(None, 1000, online=["wall"]) == {
        "old": (100, 0),
        "wall": (900, 0),
        "desk": (200, 0),
    }


async def test_of_very_many_lines_an_even_sample_is_read(stored, monkeypatch):
    monkeypatch.setattr(rankings, "MOST_SAMPLED", 60)
    monkeypatch.setattr(rankings, "_LINES_A_PAGE", 25)
    for number in range(240):
        stored.say(number, {"ab"[number % 4 == 0 or number >= 200]: 20})
    summary = await stored.summary()
    assert (summary.utterances, summary.sampled) == (240, True)
    assert [each.wins for each in summary.channels] == pytest.approx([150, 90], abs=10)
