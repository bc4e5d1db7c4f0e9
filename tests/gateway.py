"""Journals and senders on a real store, driven without audio."""

import asyncio
import uuid
from pathlib import Path
from types import SimpleNamespace

from following import NoMark
from made_up import line
from micpick_client.events import RevisionEvent, TalkEvent
from micpick_client.schemas import Channel, Listening
from micpick_server.config.service import Settings
from micpick_server.service.journal import Journal
from micpick_server.service.signals.senders import Senders
from micpick_server.service.upkeep import Upkeep
from micpick_server.store.database import Database
from micpick_server.store.history import History
from micpick_server.store.registry import Registry
from programs import until


async def soon(condition):
    """`until`, while the event loop runs."""
    loop = asyncio.get_running_loop()

    async def asked():
        return condition()

    return await asyncio.to_thread(
        until, lambda: asyncio.run_coroutine_threadsafe(asked(), loop).result()
    )


class Room:
    """`healths` are those of its channels, of which the first is on air."""

    def __init__(self, name, history, seq):
        self.name, self.closed, self.healths = name, None, {}
        state = Listening(listening=True, paused=False, listen="always")
        self.listening, self.left = SimpleNamespace(state=state), set()
        self.journal = Journal(history, seq, lambda: (0, "{}", "{}"), 10, NoMark())
        self.task = asyncio.create_task(self.journal.run())

    def channels(self):
        return [
            Channel.model_construct(
                name=name, health=health, on_air=not place, left=name in self.left
            )
            for place, (name, health) in enumerate(self.healths.items())
        ]

    async def say(self, text, meeting=None):
        """The line's id is its first text."""
        self.journal.post(line(0, text, id=text, meeting=meeting), meeting)
        await self.journal.settled()

    async def revise(self, utterance, text):
        revision = RevisionEvent(utterance=utterance, text=text, by="person")
        self.journal.post(revision, None, revision=revision)
        await self.journal.settled()

    def talk(self, name, state, channel="1", **speaker):
        self.journal.flash(TalkEvent(id=name, at=0, state=state, channel=channel, **speaker))

    def close(self):
        self.closed = "the test has closed it"
        self.task.cancel()
        self.journal.close(self.closed)


class Gateway:
    def __init__(self, store, **settings):
        self.settings, self.rooms, self.shared = (
            Settings(**settings),
            {},
            not isinstance(store, Path),
        )
        self.database, self.senders = Database(store), Senders(self.settings, self.rooms)
        owner, lease_s = (uuid.uuid4().hex, 600) if self.shared else ("local", 0)
        self.registry = Registry(self.database, owner, "", lease_s)
        self.upkeep = Upkeep(self.settings, self.database, None, self.rooms)

    async def __aenter__(self):
        await self.database.open()
        await self.senders.start(self.database, self.registry, self.shared, self.upkeep)
        return self

    async def __aexit__(self, *_):
        for name in list(self.rooms):
            await self.close(name)
        await self.senders.stop()
        self.upkeep.stop()
        await self.database.close()

    async def open(self, name):
        seq = (await self.registry.claim(name)).seq
        room = Room(name, History(self.database, name, self.registry.owner, self.shared), seq)
        self.senders.attach(room)
        self.rooms[name] = room
        return room

    async def close(self, name):
        await self.rooms[name].journal.settled()
        self.rooms.pop(name).close()
        await self.registry.release(name)

    @property
    def problem(self):
        return self.senders.health()[0].problem or ""

    @property
    def backlog(self):
        return self.senders.health()[0].backlog
