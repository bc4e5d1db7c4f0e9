"""All that one gateway process holds: its rooms, its store and its workers."""

import asyncio
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from pathlib import Path

from micpick_client import schemas
from micpick_models import assets, conditions
from micpick_server.config.policy import Policy
from micpick_server.config.room_settings import RoomSettings
from micpick_server.config.service import Settings
from micpick_server.engine.talk import voices
from micpick_server.errors import (
    InputError,
    LimitError,
    MicpickError,
    NotFoundError,
    StoreError,
)
from micpick_server.service import feeders
from micpick_server.service.checkpoint import Checkpoint
from micpick_server.service.folder_lock import FolderLock, FolderTakenError
from micpick_server.service.live_room import LiveRoom
from micpick_server.service.metrics import Metrics
from micpick_server.service.scratch import clear_scratch
from micpick_server.service.signals.senders import Senders
from micpick_server.service.upkeep import Upkeep
from micpick_server.sources.files import AudioFile
from micpick_server.sources.voice_samples import embeddings_in
from micpick_server.speakers.embeddings import Embedding, Known
from micpick_server.store import recordings
from micpick_server.store.database import Database
from micpick_server.store.filters import Filter
from micpick_server.store.history import History, RoomLostError
from micpick_server.store.recordings import RecordingFolder
from micpick_server.store.registry import Registry
from micpick_server.store.search import search
from micpick_server.workers import Workers
from micpick_server.workers.local import LocalWorkers

_IDLE_ROOM_S = 600  # shorter frees memory sooner, and forgets the seats over a break
_STOP_PATIENCE_S = 25  # to finish open turns; the Compose files kill the service after 30 s
_STOPPING = "the service is stopping"


def _workers(settings: Settings) -> Workers:
    if settings.nats.url is None:
        return LocalWorkers(settings)
    from micpick_server.workers.broker import BrokerWorkers

    return BrokerWorkers(settings)


class Hub:
    """Attributes:
    shared: Other gateways may use the same store.
    long_work: Is held to work through a whole recording, which takes the gateway's own time too.
    long_documents: Is held to write one, which takes a process with all its lines in memory.
    """

    def __init__(self, settings: Settings, address: str) -> None:
        self.settings, self.metrics, self.workers = settings, Metrics(), _workers(settings)
        url = settings.database_url
        self.shared = url is not None
        self._folder = FolderLock(settings.data_dir)
        self._database = Database(
            url.get_secret_value() if url else settings.data_dir / "micpick.db", self._folder.claim
        )
        owner, lease_s = (uuid.uuid4().hex, settings.lease_s) if self.shared else ("local", 0)
        self.registry = Registry(self._database, owner, address, lease_s)
        self.rooms: dict[str, LiveRoom] = {}
        self.senders = Senders(settings, self.rooms)
        self.stopping = False
        self._samples: dict[Path, list[Embedding]] = {}
        self._opening = asyncio.Lock()
        self._transcriptions, self.long_work = 0, asyncio.Semaphore(settings.workers)
        self.long_documents = asyncio.Semaphore(2)
        self._recordings = RecordingFolder(settings.data_dir / recordings.FOLDER)
        self._cleanup = AsyncExitStack()

    async def start(self, meanwhile: Callable[[], None]) -> None:
        """`meanwhile` runs in a thread while the workers start."""
        for name, room in self.settings.rooms.items():
            Policy(room).check_runs(name)
        if not self.settings.rooms:
            Policy(self.settings.defaults).check_runs()
        if not self.shared:
            self._cleanup.callback(self._folder.release)
            try:
                self._folder.claim()
            except FolderTakenError as error:
                raise InputError(f"{error}; give this one its own --data-dir") from None
        clear_scratch(self.settings.data_dir)
        self._cleanup.push_async_callback(self._database.close)
        await self._database.open()
        conditions.noise_types(self.settings.model_dir)
        self._cleanup.push_async_callback(self.workers.stop)
        await asyncio.gather(
            self.workers.start(),
            asyncio.to_thread(meanwhile),
            asyncio.to_thread(self._load_networks),
        )
        upkeep = Upkeep(self.settings, self._database, self._recordings, self.rooms)
        self._cleanup.callback(upkeep.stop)
        self._cleanup.push_async_callback(self.senders.stop)
        await self.senders.start(self._database, self.registry, self.shared, upkeep)
        if self.shared:
            upkeep.repeat(self._renew_leases, self.settings.lease_s / 3)
        else:
            upkeep.watch(self._folder)
        for name in self.settings.rooms:
            with suppress(RoomLostError):
                await feeders.start_sources(await self.room(name, create=True))
        upkeep.repeat(self._close_idle_rooms, _IDLE_ROOM_S / 100)
        upkeep.start_deleting()

    def _load_networks(self) -> None:
        """And the rooms' samples of voices: a bad file must stop the start, not a meeting."""
        for room in self.settings.all_rooms:
            if Policy(room).always_segments:
                voices.network(room.segmentation_model)
            elif room.split_turns:
                assets.segmentation_network()  # loaded only if a channel comes to be alone
        if paths := {path for room in self.settings.all_rooms for path in room.voices.values()}:
            from micpick_models.networks.voiceprint import Voiceprinter  # slow to import

            network = Voiceprinter(self.settings.voiceprint_model)
            self._samples = {path: embeddings_in(AudioFile(path), network) for path in paths}

    def known(self, room: RoomSettings) -> Known:
        return {name: self._samples[path] for name, path in room.voices.items()}

    async def finish(self) -> None:
        """Announce open utterances and close all rooms."""
        self.stopping = True
        await asyncio.gather(*(self._close(room, _STOPPING) for room in list(self.rooms.values())))

    async def stop(self) -> None:
        """Safe to repeat."""
        await self.finish()
        await self._cleanup.aclose()

    async def room(self, name: str, create: bool = False) -> LiveRoom:
        """The live room, opened from the store if need be."""
        if (room := self.rooms.get(name)) is None or room.closed:
            async with self._opening:
                if (room := self.rooms.get(name)) is None or room.closed:
                    room = await self._open(name, create)
        room.used = time.monotonic()
        return room

    async def list_rooms(self) -> list[schemas.Room]:
        """Not those that are only watched. While the store is down, only those open here."""
        rooms = {}
        with suppress(StoreError):
            for name, seq in (await self.registry.rooms()).items():
                if seq or name in self.settings.rooms:
                    rooms[name] = schemas.Room(name=name, seq=seq)
        for name, room in self.rooms.items():
            if room.only_watched:
                continue
            channels = sum(
                len(connection.device.channels) for connection in room.connections.values()
            )
            rooms[name] = schemas.Room(name=name, seq=room.journal.seq, channels=channels)
        return [rooms[name] for name in sorted(rooms)]

    async def search(
        self, query: str, rooms: list[str] | None, wanted: Filter, limit: int
    ) -> list[schemas.Hit]:
        return await search(self._database, query, rooms, wanted, limit)

    @contextmanager
    def transcription(self) -> Iterator[None]:
        """A place for one upload, task or vosk session."""
        if self._transcriptions >= (most := self.settings.limits.transcriptions):
            raise LimitError(
                f"{most} uploads, tasks and vosk sessions are under way (limits.transcriptions)"
            )
        self._transcriptions += 1
        try:
            yield
        finally:
            self._transcriptions -= 1

    async def _open(self, name: str, create: bool) -> LiveRoom:
        limits = self.settings.limits
        if self.stopping:
            raise MicpickError(_STOPPING)
        limits.checked_name("room", name)
        if not (create or name in self.settings.rooms or await self.registry.exists(name)):
            raise NotFoundError(f"there is no room {name!r}")
        self.rooms.pop(name, None)
        if len(self.rooms) >= limits.rooms:
            if not (idle := self._idle_rooms(1)):
                raise LimitError(f"{limits.rooms} rooms are in use (limits.rooms)")
            await self._close(min(idle, key=lambda room: room.used), "the room was idle")
        try:
            state = await self.registry.claim(name)
        except StoreError:
            if self.shared:
                raise
            state = await self.registry.state(name)  # the disk is full; the journal will say so
        if state is None:
            raise RoomLostError(f"another gateway has just taken the room {name!r}; try again")
        history = History(self._database, name, self.registry.owner, self.shared)
        known = self.known(self.settings.room(name))
        checkpoint = Checkpoint.model_validate_json(await history.checkpoint())
        shared = self._recordings, self.workers, self.metrics
        room = LiveRoom(name, self.settings, state, checkpoint, history, *shared, known)
        self.senders.attach(room)
        try:
            await room.load()
        except MicpickError:
            room.abandon("the store failed")
            raise
        self.rooms[name] = room
        return room

    async def _close(self, room: LiveRoom, reason: str) -> None:
        del self.rooms[room.name]
        await room.close(reason, _STOP_PATIENCE_S)
        self.metrics.forget(room.name)
        with suppress(StoreError):
            await self.registry.release(room.name)

    def _idle_rooms(self, for_s: float) -> list[LiveRoom]:
        return [
            room
            for name, room in self.rooms.items()
            if room.idle
            and name not in self.settings.rooms
            and time.monotonic() - room.used > for_s
        ]

    async def _renew_leases(self) -> None:
        held = list(self.rooms.values())
        owned = await self.registry.renew()
        for room in held:
            if room.name not in owned and self.rooms.get(room.name) is room:
                self.rooms.pop(room.name).abandon("another gateway has taken over; reconnect")

    async def _close_idle_rooms(self) -> None:
        async with self._opening:
            while idle := self._idle_rooms(_IDLE_ROOM_S):
                await self._close(idle[0], "the room was idle")
