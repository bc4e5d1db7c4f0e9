"""Utterances, transcripts and meetings."""

import asyncio
import re
from collections.abc import AsyncIterator
from enum import StrEnum
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from micpick_client.schemas import Meeting, Ranking, Utterance
from micpick_server.api.context import SEQ, Created, Managed, Readable, TheHub
from micpick_server.config.room_settings import Strict
from micpick_server.errors import NotFoundError
from micpick_server.exports import EXPORTS, Page

router = APIRouter(prefix="/rooms/{room}", tags=["history"])

_EXPORTED: dict[int | str, dict[str, Any]] = {
    200: {"content": {export.media_type: {} for export in EXPORTS.values()}}
}
Format = StrEnum("Format", {name: name for name in EXPORTS})  # type: ignore[misc]
_TEXT = Format("text")


class Utterances(BaseModel):
    utterances: list[Utterance]


class Meetings(BaseModel):
    meetings: list[Meeting]


class MeetingName(Strict):
    name: str = "Meeting"


@router.get("/ranking")
async def ranking(live: Readable) -> Ranking:
    """Of the latest utterance."""
    for record in await live.journal.read(0, 1, "utterance", newest=True):
        return Ranking.model_validate_json(record.body)
    return Ranking(channel=None, ranking=[])


@router.get("/utterances")
async def utterances(
    live: Readable,
    after: Annotated[int, SEQ] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    meeting: str | None = None,
    newest: Annotated[bool, Query(description="The last `limit` instead of the first.")] = False,
) -> Utterances:
    """Oldest first. For the next page, pass the last one's `seq` as `after`."""
    if meeting is not None:
        await live.meetings.get(meeting)
    records = await live.journal.read(after, limit, "utterance", meeting, newest)
    return Utterances(utterances=[Utterance.model_validate_json(record.body) for record in records])


@router.get(
    "/utterances/{utterance}/audio",
    response_class=Response,
    responses={200: {"content": {"audio/flac": {}}}},
)
async def audio(live: Readable, utterance: Annotated[str, Path(pattern=r"^u[0-9]+$")]) -> Response:
    """The winning channel's audio, in rooms that have `store_audio` on."""
    if (clip := await live.journal.history.clip(utterance)) is None:
        raise NotFoundError(f"no audio is stored for {utterance!r}; rooms opt in with store_audio")
    return Response(clip, media_type="audio/flac")


@router.get("/transcript", response_class=StreamingResponse, responses=_EXPORTED)
async def transcript(
    live: Readable,
    format: Format = _TEXT,
    meeting: str | None = None,
    label_speakers: Annotated[bool, Query(description="In text, srt and vtt.")] = False,
) -> StreamingResponse:
    """The room's whole history, or one meeting's. Except in JSON, times count from its start."""
    chosen = None if meeting is None else await live.meetings.get(meeting)
    export, title = EXPORTS[format.value], chosen.name if chosen else live.name
    page = Page(title, chosen.start if chosen else 0, label_speakers)

    async def pieces() -> AsyncIterator[str]:
        piece = export.head(page)
        async for utterance in live.journal.transcript(meeting):
            await asyncio.sleep(0)  # cutting a day's talk into cues must not hold up the rooms
            piece += export.item(utterance, page)
            if page.number % 100 == 0:
                yield piece
                piece = ""
        yield piece + export.until(page) + export.tail

    stem = re.sub(r'[\\/:*?"<>|]', "_", title).strip(". ") or "transcript"
    disposition = f"attachment; filename*=UTF-8''{quote(stem, safe='')}.{export.suffix}"
    return StreamingResponse(
        pieces(), headers={"Content-Disposition": disposition}, media_type=export.media_type
    )


@router.get("/meetings")
async def meetings(live: Readable) -> Meetings:
    return Meetings(meetings=await live.meetings.all())


@router.post("/meetings", status_code=201)
async def start_meeting(hub: TheHub, live: Created, body: MeetingName | None = None) -> Meeting:
    """Ends the open meeting, if there is one."""
    return await live.meetings.start(
        hub.settings.limits.checked_name("meeting", (body or MeetingName()).name)
    )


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
    """With its utterances, their audio, and its speakers."""
    await live.meetings.delete(meeting)
