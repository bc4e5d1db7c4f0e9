"""Deleting all that was said in a span of time, wherever a room has it."""

import asyncio
import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from micpick_client.events import DeletionEvent
from micpick_client.schemas import Meeting
from micpick_server.errors import ConflictError, StoreError
from micpick_server.service.live_room import LiveRoom
from micpick_server.service.meetings import HEARD_WITHIN_S
from micpick_server.store.filters import Filter
from micpick_server.store.spans import Extent
from micpick_server.transcription.lines import TurnNote

_SHARED_S = 0.05  # a turn that reaches further into the span may hold some of a word of it


async def delete_span(live: LiveRoom, asked: Filter) -> int:
    """Returns how many lines are gone. One that fails halfway can be repeated."""
    now, journal, store = datetime.now(UTC), live.journal, live.journal.history.spans
    span = replace(asked, until=min(asked.until or now, now))
    await journal.stored("it can be deleted once that is back")
    for meeting in await live.meetings.all():
        if meeting.task and not meeting.task.over and _reaches_into(meeting, span):
            raise ConflictError(
                f"the meeting {meeting.name!r} has a task under way; wait, or cancel that"
            )
    await live.heard(live.listening.leave_out(span), HEARD_WITHIN_S)
    await live.revising.forget(
        lambda turn: any(map(span.spans, turn.origin.times_of([turn.turn, *turn.lines])))
    )
    await journal.stored("try again once it is back")
    extents = await store.extents(span)
    for meeting in await live.meetings.all():
        if meeting.audio_s and (meeting.id in extents or _reaches_into(meeting, span)):
            await _silence(live, meeting, span, extents.get(meeting.id))
    await store.delete(span)
    for extent in extents.values():
        live.transcriber.written.forget(extent.start_s, extent.end_s)
    await live.speakers.reload()
    await journal.recall()
    count = sum(extent.lines for extent in extents.values())
    journal.post(DeletionEvent(time=now, since=span.since, until=span.until, count=count), None)
    await journal.settled()
    return count


def _reaches_into(meeting: Meeting, span: Filter) -> bool:
    ended = meeting.ended
    if ended is None and meeting.uploaded and meeting.task:
        ended = meeting.started + timedelta(seconds=meeting.task.total_s)
    begun = span.until is None or meeting.started < span.until
    return begun and not (ended and span.since and ended < span.since)


async def _silence(live: LiveRoom, meeting: Meeting, span: Filter, lines: Extent | None) -> None:
    """The clock only says roughly where: the lines that go, and those that stay, overrule it."""
    low_s, high_s = await live.journal.history.spans.bounds_s(meeting.id, span)
    start_s, end_s = (
        min(max(meeting.start + (at - meeting.started).total_seconds(), low_s), high_s)
        for at in (span.since or meeting.started, span.until or datetime.now(UTC))
    )
    start_s = min(start_s, lines.start_s if lines else math.inf)
    end_s = max(end_s, lines.end_s if lines else -math.inf)

    def unwanted(note: bytes) -> bool:
        turn = TurnNote.model_validate_json(note).turn
        return min(turn.end, end_s) - max(turn.start, start_s) > _SHARED_S

    await live.recorders.written(meeting.id)
    edges_s = start_s - meeting.start, end_s - meeting.start
    try:
        await asyncio.to_thread(live.recorders.folder.silence, meeting.id, *edges_s, unwanted)
    except OSError as error:
        raise StoreError(
            f"the recording of {meeting.name!r} cannot be changed: {error.strerror}; "
            "delete that recording, or try again"
        ) from error
