"""Named parts of a room's history: its live talk between a start and an end, and uploads."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, suppress
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, Protocol

from micpick_client.events import MeetingEvent
from micpick_client.schemas import Meeting, Task, Utterance
from micpick_server.engine.room import Room
from micpick_server.errors import ConflictError, NotFoundError, StoreError
from micpick_server.service.intake import Intake
from micpick_server.service.journal import Journal
from micpick_server.service.recorders import Recorders
from micpick_server.service.revising import Revising
from micpick_server.service.spans import MeetingSpans
from micpick_server.service.speakers import Speakers
from micpick_server.service.tasks import Running, Tasks, Work
from micpick_server.store.filters import ANY, Filter

_REVISED_WITHIN_S = 25  # clients and proxies give a request 30 s
HEARD_WITHIN_S = 4  # a request waits this long for audio that is still on its way
INTERRUPTED = "the service stopped before it was done"
_Change = Literal["started", "renamed", "ended"]


class Host(Protocol):
    """What meetings need of their live room."""

    name: str
    core: Room
    intake: Intake
    journal: Journal
    speakers: Speakers
    revising: Revising
    recorders: Recorders

    async def heard(self, until_s: float, patience_s: float | None) -> bool: ...

    def pass_time(self, until_s: float) -> None: ...

    def spawn(self, work: Coroutine[Any, Any, None]) -> None: ...

    def notify(self, code: str, message: str) -> None: ...


class Meetings:
    """At most one has the room's live talk; it stays open over a restart.

    A change is stored before it is made, so one that is refused has changed nothing.
    """

    def __init__(self, host: Host) -> None:
        self._host, self._journal, self._recorders = host, host.journal, host.recorders
        self._history, self._lock = host.journal.history, asyncio.Lock()
        self._deleting: set[str] = set()
        self._last_read: list[Meeting] | None = None
        self.tasks = Tasks(host.journal, host.spawn, self._task_over)
        self.current_id: str | None = None
        self.spans = MeetingSpans(host.intake.clock)

    @property
    def recording(self) -> bool:
        """Whether the room's talk is being recorded."""
        return self.current_id in self._recorders.running

    async def load(self) -> None:
        """Go on from where the room's last owner stopped."""
        intake = self._host.intake
        for meeting in await self._stored():
            self.spans.note(meeting)
            if meeting.ended is None and not meeting.uploaded:
                # Its recording may have got further than the last stored event.
                recorded_s = self._recorders.folder.seconds(meeting.id) or 0
                intake.reached_s = max(intake.reached_s, meeting.start + recorded_s)
                self.current_id = meeting.id
                if meeting.recording:
                    await self._recorders.start(meeting)
            if (task := meeting.task) and not task.over:
                with suppress(StoreError):
                    await self._task_over(meeting.id, _interrupted(task))
        for at_s in self.spans.edges_s(self._host.core.now_s):
            intake.cut_at(at_s)

    async def all(self) -> list[Meeting]:
        """While the store is down, as they were last read."""
        return [self._as_now(meeting) for meeting in await self._stored()]

    async def get(self, meeting_id: str) -> Meeting:
        for meeting in await self._stored():
            if meeting.id == meeting_id:
                return self._as_now(meeting)
        raise NotFoundError(f"the room {self._host.name!r} has no meeting {meeting_id!r}")

    async def transcript(self, meeting: str | None, only: Filter = ANY) -> AsyncIterator[Utterance]:
        """In order of start. In the room's whole history an upload stays in one piece."""
        uploads = {} if meeting else {m.id: True for m in await self._stored() if m.uploaded}
        async for line in self._journal.transcript(meeting, only):
            if line.meeting not in uploads:
                yield line
            elif uploads[line.meeting]:
                uploads[line.meeting] = False
                async for own in self._journal.transcript(line.meeting, only):
                    yield own

    async def start(self, name: str, record: bool = False) -> Meeting:
        """Ends the open one, if any."""
        async with self._lock:
            before = [await self.get(self.current_id)] if self.current_id else []
            meeting = _new(name, self._host.intake.present_s(), datetime.now(UTC), record)
            before = [_ended(each, meeting.start, meeting.started) for each in before]
            await self._change_over(*before, meeting)
            if record:
                await self._recorders.start(meeting)
            for each in before:
                await self._wind_up(each)
            await self._announce("started", meeting)
            return self._as_now(meeting)

    async def start_upload(
        self, name: str, started: datetime, task: Task, work: Work, held: AsyncExitStack
    ) -> Running:
        async with self._lock:
            own = {"uploaded": True, "task": task}
            meeting = _new(name, self._host.core.now_s, started, False).model_copy(update=own)
            await self._history.save_meeting(meeting)
            self._host.pass_time(meeting.start + task.total_s + 1)
            self._journal.post(MeetingEvent(change="started", meeting=meeting), meeting.id)
            return self.tasks.start(meeting, task, work, held.pop_all())

    async def start_task(
        self, meeting_id: str, task: Task, work: Work, held: AsyncExitStack
    ) -> Running:
        async with self._lock:
            self._check_free(meeting := await self.get(meeting_id))
            await self._history.save_meeting(meeting.model_copy(update={"task": task}))
            return self.tasks.start(meeting, task, work, held.pop_all())

    async def rename(self, meeting_id: str, name: str) -> Meeting:
        async with self._lock:
            meeting = await self.get(meeting_id)
            return await self._save("renamed", meeting.model_copy(update={"name": name}))

    async def end(self, meeting_id: str) -> Meeting:
        """Returns once its lines are revised, or with a notice that they are still to be."""
        if (meeting := await self.get(meeting_id)).uploaded and meeting.ended is None:
            await self.tasks.cancel(meeting_id)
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
        """With its utterances, their audio, its recording, and its speakers."""
        await self.tasks.cancel(meeting_id)
        async with self._lock:
            self._check_free(meeting := await self.get(meeting_id))
            await self._journal.stored("it can be deleted once it is back")
            meeting = await self._end(meeting)
            self.spans.delete(meeting.id)
            await self._recorders.stop(meeting.id)
            await self._host.revising.forget(lambda turn: turn.origin.meeting == meeting_id)
            await self._journal.settled()
            await asyncio.to_thread(self._recorders.folder.delete, meeting.id)
            self._journal.forget(meeting.id)
            self._deleting.add(meeting.id)
        try:  # it takes as long as the meeting is large, and others may start and end meanwhile
            await self._history.delete_meeting(meeting.id)
        finally:
            self._deleting.discard(meeting.id)
        await self._stored()
        await self._host.speakers.meeting_over(meeting.id)
        nameless = meeting.model_copy(update={"name": "", "task": None, "audio_s": None})
        self._journal.post(MeetingEvent(change="deleted", meeting=nameless), None)

    async def delete_recording(self, meeting_id: str) -> None:
        """One that is going on is stopped."""
        async with self._lock:
            self._check_free(meeting := await self.get(meeting_id))
            await self._save(None, meeting.model_copy(update={"recording": False}))
            await self._recorders.stop(meeting.id)
            await asyncio.to_thread(self._recorders.folder.delete, meeting.id)

    async def recording_stopped(self, meeting_id: str) -> None:
        """So that it does not go on unasked after a restart."""
        async with self._lock:
            with suppress(StoreError, NotFoundError):
                await self._save(None, await self.get(meeting_id))

    async def _stored(self) -> list[Meeting]:
        try:
            self._last_read = await self._history.meetings()
        except StoreError:
            if self._last_read is None:
                raise
        return [meeting for meeting in self._last_read if meeting.id not in self._deleting]

    def _as_now(self, meeting: Meeting) -> Meeting:
        running, task = self.tasks.running.get(meeting.id), meeting.task
        now = {
            "recording": meeting.id == self.current_id and self.recording,
            "audio_s": self._recorders.folder.seconds(meeting.id),
            "task": running.task if running else task and _interrupted(task),
        }
        return meeting.model_copy(update=now)

    def _check_free(self, meeting: Meeting) -> None:
        if running := self.tasks.running.get(meeting.id):
            raise ConflictError(
                f"the meeting has a task under way ({running.task.kind}); wait, or cancel that"
            )

    async def _end(self, meeting: Meeting) -> Meeting:
        if meeting.ended is not None or meeting.uploaded:
            return meeting
        ended = _ended(meeting, self._host.intake.present_s(), datetime.now(UTC))
        await self._change_over(ended)
        await self._wind_up(ended)
        return self._as_now(ended)

    async def _change_over(self, *meetings: Meeting) -> None:
        """The last has just started or ended."""
        await self._history.save_meeting(*meetings)
        for meeting in meetings:
            self.spans.note(meeting)
        self.current_id = None if meeting.ended else meeting.id
        self._host.intake.cut_at(meeting.start if meeting.end is None else meeting.end)

    async def _wind_up(self, meeting: Meeting) -> None:
        """Its end is announced after its lines, but for those of a device that is cut off."""
        if heard := await self._host.heard(meeting.end or 0, HEARD_WITHIN_S):
            await self._recorders.stop(meeting.id)
        await self._announce("ended", meeting)
        if heard and not self._host.revising.has(meeting.id):
            with suppress(StoreError):  # the hub erases the voiceprints at its next round
                await self._host.speakers.meeting_over(meeting.id)
        else:
            self._host.spawn(self._over_once_written(meeting))

    async def _task_over(self, meeting_id: str, task: Task) -> None:
        async with self._lock:
            with suppress(NotFoundError):  # it has passed the retention
                meeting = (await self.get(meeting_id)).model_copy(update={"task": task})
                if task.kind != "upload":
                    await self._save(None, meeting)
                    return
                # After a crash, only its lines tell how far it had got.
                last = await self._journal.read(0, 1, "utterance", meeting_id, newest=True)
                ends = [Utterance.model_validate_json(each.body).end for each in last]
                meeting.end = round(max([meeting.start + task.done_s, *ends]), 3)
                meeting.ended = meeting.started + timedelta(seconds=meeting.end - meeting.start)
                self._host.pass_time(meeting.end)
                await self._save("ended", meeting)
                await self._host.speakers.meeting_over(meeting_id)

    async def _over_once_written(self, meeting: Meeting) -> None:
        """Late lines, and those that only the reviser hears, need its speakers' voiceprints."""
        await self._host.heard(meeting.end or 0, None)
        await self._recorders.stop(meeting.id)
        await self._host.revising.finish(meeting.id)
        await self._journal.settled()
        with suppress(StoreError):
            await self._host.speakers.meeting_over(meeting.id)

    async def _save(self, change: _Change | None, meeting: Meeting) -> Meeting:
        await self._history.save_meeting(meeting)
        await self._announce(change, meeting)
        return meeting

    async def _announce(self, change: _Change | None, meeting: Meeting) -> None:
        await self._stored()
        if change is not None:
            self._journal.post(MeetingEvent(change=change, meeting=meeting), meeting.id)
            await self._journal.settled()


def _new(name: str, start_s: float, started: datetime, record: bool) -> Meeting:
    key = uuid.uuid4().hex[:12]
    return Meeting(id=key, name=name, start=start_s, started=started, recording=record)


def _ended(meeting: Meeting, end_s: float, ended: datetime) -> Meeting:
    over = {"ended": ended, "end": max(end_s, meeting.start), "recording": False}
    return meeting.model_copy(update=over)


def _interrupted(task: Task) -> Task:
    """One that is stored as under way, though nobody is at work on it."""
    return task if task.over else task.model_copy(update={"state": "failed", "error": INTERRUPTED})
