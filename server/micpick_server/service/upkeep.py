"""What a gateway does from time to time. Each has a task of its own, and waits for no other."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping

from micpick_server.config.service import Settings
from micpick_server.service.folder_lock import FolderLock
from micpick_server.service.live_room import LiveRoom
from micpick_server.store.database import Database
from micpick_server.store.deleting import finish_deletions, purge
from micpick_server.store.recordings import RecordingFolder
from micpick_server.store.speakers import SpeakerStore, rooms_with_voiceprints

log = logging.getLogger(__name__)

_PURGE_EVERY_S = 600  # how long data may outlast its retention, against a scan each time
_RESUME_EVERY_S = 30  # for so long, part of a meeting may show after its deletion has failed
_WATCH_EVERY_S = 2  # a store that is deleted is lost if the service is killed within this time
_RETRY_S = 5  # after a chore has failed, so that a rare one need not wait its whole interval


class Upkeep:
    def __init__(
        self,
        settings: Settings,
        database: Database,
        recordings: RecordingFolder,
        rooms: Mapping[str, LiveRoom],
    ) -> None:
        self._settings, self._database = settings, database
        self._recordings, self._rooms = recordings, rooms
        self._tasks: list[asyncio.Task[None]] = []

    def repeat(self, chore: Callable[[], Awaitable[None]], every_s: float) -> None:
        """From now on. One that fails is tried again soon."""
        self._tasks.append(asyncio.create_task(_repeat(chore, every_s)))

    def watch(self, folder: FolderLock) -> None:
        """For a store or a lock that is taken away while nothing is written."""

        async def look() -> None:
            await self._database.check()
            folder.claim()

        self.repeat(look, _WATCH_EVERY_S)

    def start_deleting(self) -> None:
        every_s = min(_PURGE_EVERY_S, self._settings.recording_retention_s)
        self.repeat(self._resume, _RESUME_EVERY_S)
        self.repeat(self._purge_recordings, every_s)
        self.repeat(self._expire_voiceprints, every_s)
        if self._settings.retention_days:
            self.repeat(self._purge_history, every_s)

    def stop(self) -> None:
        for task in self._tasks:
            task.cancel()

    async def _resume(self) -> None:
        self._database.scrubber.start()
        await finish_deletions(self._database)

    async def _purge_recordings(self) -> None:
        running = {meeting for room in self._rooms.values() for meeting in room.recorders.running}
        kept_since = time.time() - self._settings.recording_retention_s
        await asyncio.to_thread(self._recordings.purge, kept_since, running)

    async def _expire_voiceprints(self) -> None:
        for room in self._rooms.values():
            room.speakers.let_go()
        for name in await rooms_with_voiceprints(self._database):
            settings = self._settings.room(name)
            store = SpeakerStore(self._database, name)
            await store.expire(settings.speakers, settings.remember_speakers)

    async def _purge_history(self) -> None:
        before = time.time() - self._settings.retention_s
        for room in self._rooms.values():
            room.journal.forget_before(before)
        await purge(self._database, before)


async def _repeat(chore: Callable[[], Awaitable[None]], every_s: float) -> None:
    failure = None
    while True:
        try:
            await chore()
            failure = None
        except Exception as error:
            if str(error) != failure:
                log.error("%s", error, exc_info=not isinstance(error, OSError))
            failure = str(error)
        await asyncio.sleep(every_s if failure is None else min(every_s, _RETRY_S))
