"""Named parts of a room's history."""

import asyncio
import uuid
from collections.abc import Awaitable, Coroutine
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, Literal, Protocol

from micpick_client.events import MeetingEvent
from micpick_client.schemas import Meeting
from micpick_server.engine.room import Room
from micpick_server.errors import NotFoundError, StoreError
from micpick_server.service.journal import Journal
from micpick_server.service.revising import Revising
from micpick_server.service.speakers import Speakers

_REVISED_WITHIN_S = 25  # clients and proxies give a request 30 s


class Host(Protocol):
    """What meetings need of their live room."""

    revising: Revising

    def end_talk(self) -> Awaitable[None]: ...

    def spawn(self, work: Coroutine[Any, Any, None]) -> None: ...

    def notify(self, code: str, message: str) -> None: ...


class Meetings:
    """At most one is open; it stays open over a restart."""

    def __init__(
        self,
        room: str,
        core: Room,
        journal: Journal,
        speakers: Speakers,
        host: Host,
    ) -> None:
        self._room, self._core, self._journal, self._speakers = room, core, journal, speakers
        self._history, self._host = journal.history, host
        self._lock = asyncio.Lock()
        self._last_read: list[Meeting] | None = None
        self.current_id: str | None = None

    async def load(self) -> None:
        self.current_id = next((m.id for m in await self.all() if m.ended is None), None)

    async def all(self) -> list[Meeting]:
        """While the store is down, as they were last read."""
        try:
            self._last_read = await self._history.meetings()
        except StoreError:
            if self._last_read is None:
                raise
        return self._last_read

    async def get(self, meeting_id: str) -> Meeting:
        for meeting in await self.all():
            if meeting.id == meeting_id:
                return meeting
        raise NotFoundError(f"the room {self._room!r} has no meeting {meeting_id!r}")

    async def start(self, name: str) -> Meeting:
        """Ends the open one, if any."""
        async with self._lock:
            if self.current_id is not None:
                await self._end(await self.get(self.current_id))
            meeting = Meeting(
                id=uuid.uuid4().hex[:12],
                name=name,
                start=self._core.now_s,
                started=datetime.now(UTC),
            )
            await self._save("started", meeting)
            self.current_id = meeting.id
            return meeting

    async def rename(self, meeting_id: str, name: str) -> Meeting:
        async with self._lock:
            meeting = await self.get(meeting_id)
            return await self._save("renamed", meeting.model_copy(update={"name": name}))

    async def end(self, meeting_id: str) -> Meeting:
        """Returns once its lines are revised, or with a notice that they are still to be."""
        async with self._lock:
            ended = await self._end(await self.get(meeting_id))
        try:
            async with asyncio.timeout(_REVISED_WITHIN_S):
                await self._host.revising.finish(meeting_id)
        except TimeoutError:
            message = "The meeting has ended, but its last lines are not revised yet."
            self._host.notify("revision-behind", message)
        await self._journal.settled()
        return ended

    async def delete(self, meeting_id: str) -> None:
        """With its utterances, their audio, and its speakers."""
        async with self._lock:
            meeting = await self._end(await self.get(meeting_id))
            await self._host.revising.forget(meeting.id)
            await self._journal.settled()
            self._journal.forget(meeting.id)
            await self._history.delete_meeting(meeting.id)
            await self.all()
            await self._speakers.meeting_over(meeting.id)
            nameless = meeting.model_copy(update={"name": ""})
            self._journal.post(MeetingEvent(change="deleted", meeting=nameless), None)

    async def _end(self, meeting: Meeting) -> Meeting:
        if meeting.ended is not None:
            return meeting
        announced = self._host.end_talk()
        self.current_id = None
        await announced
        ended = await self._save("ended", meeting.model_copy(update={"ended": datetime.now(UTC)}))
        if self._host.revising.has(meeting.id):
            self._host.spawn(self._over_once_revised(meeting.id))
        else:
            await self._speakers.meeting_over(meeting.id)
        return ended

    async def _over_once_revised(self, meeting_id: str) -> None:
        """Lines that only the reviser hears need its speakers' voiceprints."""
        await self._host.revising.finish(meeting_id)
        await self._journal.settled()
        with suppress(StoreError):  # the hub erases them at its next round
            await self._speakers.meeting_over(meeting_id)

    async def _save(
        self, change: Literal["started", "renamed", "ended"], meeting: Meeting
    ) -> Meeting:
        await self._history.save_meeting(meeting)
        await self.all()
        self._journal.post(MeetingEvent(change=change, meeting=meeting), meeting.id)
        await self._journal.settled()
        return meeting
