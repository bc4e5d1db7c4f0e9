"""Meetings, their recordings, and the tasks that work on them."""

from contextlib import AsyncExitStack, suppress
from typing import Annotated

from fastapi import APIRouter, Header, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from micpick_client.schemas import Gap, Listening, Meeting, Summary, Task
from micpick_server.api.context import Caller, Created, Managed, Readable, TheHub
from micpick_server.api.files import recording_response
from micpick_server.api.progress import PROGRESS, progress_of
from micpick_server.config.room_settings import Strict
from micpick_server.errors import NotFoundError
from micpick_server.service.hub import Hub
from micpick_server.service.live_room import LiveRoom
from micpick_server.service.retranscription import Retranscription
from micpick_server.service.summarizing import Summarizing
from micpick_server.service.tasks import Work

router = APIRouter(prefix="/rooms/{room}", tags=["meetings"])


class Meetings(BaseModel):
    meetings: list[Meeting]


class MeetingName(Strict):
    name: str = "Meeting"


class NewMeeting(MeetingName):
    record: bool | None = Field(None, description="By default, the room's setting.")


class RoomState(Listening):
    """Attributes:
    recording: The room's sound is being recorded now.
    record: Its meetings are, unless they are started with `record` false.
    summaries: It names a chat endpoint.
    """

    recording: bool
    record: bool
    summaries: bool
    quality: str
    name_length: int


class Gaps(BaseModel):
    gaps: list[Gap]


@router.get("/gaps")
async def gaps(live: Readable, meeting: str | None = None) -> Gaps:
    """Where audio was lost: the latest 1,000, in order of start."""
    if meeting is not None:
        await live.meetings.get(meeting)
    return Gaps(gaps=await live.journal.gaps(meeting))


@router.get("/state")
async def state(hub: TheHub, caller: Caller, room: str) -> RoomState:
    """What everyone in the room may know, its guests too."""
    caller.require("audio" if "audio" in caller.scopes else "read", room)
    settings, recording = hub.settings.room(room), False
    listening = Listening(
        listening=settings.listen == "always", paused=False, listen=settings.listen
    )
    with suppress(NotFoundError):
        live = await hub.room(room)
        recording, listening = live.meetings.recording, live.listening.state
    return RoomState(
        **dict(listening),
        recording=recording,
        record=settings.record,
        summaries=settings.chat is not None,
        quality=settings.quality,
        name_length=hub.settings.limits.name_length,
    )


@router.get("/meetings")
async def meetings(live: Readable) -> Meetings:
    return Meetings(meetings=await live.meetings.all())


@router.post("/meetings", status_code=201)
async def start_meeting(hub: TheHub, live: Created, body: NewMeeting | None = None) -> Meeting:
    """Ends the open meeting, if there is one."""
    body = body or NewMeeting()
    record = live.settings.record if body.record is None else body.record
    return await live.meetings.start(hub.settings.limits.checked_name("meeting", body.name), record)


@router.get("/meetings/{meeting}")
async def meeting(live: Readable, meeting: str) -> Meeting:
    return await live.meetings.get(meeting)


@router.patch("/meetings/{meeting}")
async def rename_meeting(hub: TheHub, live: Managed, meeting: str, body: MeetingName) -> Meeting:
    return await live.meetings.rename(
        meeting, hub.settings.limits.checked_name("meeting", body.name)
    )


@router.post("/meetings/{meeting}/end")
async def end_meeting(live: Managed, meeting: str) -> Meeting:
    """Answers once the meeting's last words are stored, and revised if that is quick."""
    return await live.meetings.end(meeting)


@router.delete("/meetings/{meeting}", status_code=204)
async def delete_meeting(live: Managed, meeting: str) -> None:
    """With its utterances, their audio, its recording, and its speakers."""
    await live.meetings.delete(meeting)


@router.get(
    "/meetings/{meeting}/audio",
    response_class=Response,
    responses={status: {"content": {"audio/wav": {}}} for status in (200, 206)},
)
async def recording(
    live: Readable, meeting: str, range: Annotated[str | None, Header()] = None
) -> Response:
    """Each turn from the microphone that won it. It begins at the meeting's `start`."""
    found = await live.meetings.get(meeting)
    await live.recorders.written(found.id)
    try:
        return recording_response(live.recorders.folder.sound(found.id), found.name, range)
    except FileNotFoundError:
        raise NotFoundError(
            "this meeting has no recording: it was not started with `record`, or that has expired"
        ) from None


@router.delete("/meetings/{meeting}/audio", status_code=204)
async def delete_recording(live: Managed, meeting: str) -> None:
    """The transcript stays. A recording that is going on is stopped."""
    await live.meetings.delete_recording(meeting)


@router.post("/meetings/{meeting}/transcribe", **PROGRESS)
async def transcribe(hub: TheHub, live: Managed, meeting: str) -> StreamingResponse:
    """Revise a recorded meeting at quality `best`. Names and corrections stay."""
    found = await live.meetings.get(meeting)
    task = Task(kind="transcribe", total_s=round(found.audio_s or 0, 1))
    return await _begun(hub, live, meeting, task, Retranscription(hub, live, found).run)


@router.post("/meetings/{meeting}/summary", **PROGRESS)
async def draft_summary(hub: TheHub, live: Managed, meeting: str) -> StreamingResponse:
    """Send its lines to the room's `chat` endpoint, for a draft."""
    return await _begun(hub, live, meeting, Task(kind="summary"), Summarizing(live).run)


@router.get("/meetings/{meeting}/summary")
async def summary(live: Readable, meeting: str) -> Summary:
    if (found := await live.journal.history.summary((await live.meetings.get(meeting)).id)) is None:
        raise NotFoundError("no summary of this meeting has been drafted")
    return found


@router.delete("/meetings/{meeting}/task")
async def cancel_task(live: Managed, meeting: str) -> Meeting:
    """What it has done so far stays."""
    await live.meetings.tasks.cancel(meeting)
    return await live.meetings.get(meeting)


async def _begun(
    hub: Hub, live: LiveRoom, meeting: str, task: Task, work: Work
) -> StreamingResponse:
    async with AsyncExitStack() as held:
        held.enter_context(hub.transcription())
        return progress_of(await live.meetings.start_task(meeting, task, work, held))
