"""Utterances and transcripts."""

import asyncio
import json
import math
from collections.abc import AsyncIterator
from enum import StrEnum
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from micpick_client.schemas import Utterance
from micpick_server.api.context import SEQ, Readable, TheHub
from micpick_server.api.cursors import WARNINGS_HEADER, warnings_for
from micpick_server.api.files import attachment
from micpick_server.api.parameters import Filtered
from micpick_server.errors import InputError, NotFoundError
from micpick_server.exports import EXPORTS, Page
from micpick_server.exports.apart import MOST_IN_A_THREAD, written_apart
from micpick_server.service.loop_share import taking_turns

router = APIRouter(prefix="/rooms/{room}", tags=["history"])

_EXPORTED: dict[int | str, dict[str, Any]] = {
    200: {"content": {export.media_type: {} for export in EXPORTS.values()}}
}
Format = StrEnum("Format", {name: name for name in EXPORTS})  # type: ignore[misc]
_TEXT = Format("text")


class Utterances(BaseModel):
    utterances: list[Utterance]


@router.get("/utterances")
async def utterances(
    live: Readable,
    only: Filtered,
    response: Response,
    after: Annotated[int, SEQ] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    meeting: str | None = None,
    newest: Annotated[bool, Query(description="The last `limit` instead of the first.")] = False,
) -> Utterances:
    """Oldest first. For the next page, pass the last one's `seq` as `after`."""
    if meeting is not None:
        await live.meetings.get(meeting)
    if warnings := warnings_for(live, after):
        response.headers[WARNINGS_HEADER] = json.dumps([each.message for each in warnings])
    records = await live.journal.read(after, limit, "utterance", meeting, newest, only)
    return Utterances(utterances=[Utterance.model_validate_json(record.body) for record in records])


@router.get(
    "/utterances/{utterance}/audio",
    response_class=Response,
    responses={200: {"content": {"audio/flac": {}}}},
)
async def audio(
    live: Readable, utterance: Annotated[str, Path(pattern=r"^u[0-9]+(-[0-9a-f]+)?$")]
) -> Response:
    """The winning channel's audio, in rooms that have `store_audio` on."""
    if (clip := await live.journal.history.clip(utterance)) is None:
        raise NotFoundError(f"no audio is stored for {utterance!r}; rooms opt in with store_audio")
    return Response(clip, media_type="audio/flac")


@router.get("/transcript", response_class=StreamingResponse, responses=_EXPORTED)
async def transcript(
    live: Readable,
    hub: TheHub,
    only: Filtered,
    format: Format = _TEXT,
    meeting: str | None = None,
    label_speakers: Annotated[bool, Query(description="In text, srt and vtt.")] = False,
    names: Annotated[bool, Query(description="If false, no format has them.")] = True,
    summary: Annotated[bool, Query(description="The meeting's draft, in docx and html.")] = False,
    timezone: Annotated[str | None, Query(description="For the date, as Europe/Oslo.")] = None,
) -> StreamingResponse:
    """The room's whole history, or one meeting's. Except in JSON, times count from its start."""
    export, page = EXPORTS[format.value], Page(live.name, labelled=label_speakers, named=names)
    zone = _zone(timezone)
    page.gaps = [gap for gap in await live.journal.gaps(meeting) if only.spans(gap.time)]
    if meeting is not None:
        chosen = await live.meetings.get(meeting)
        page.title, page.zero_s, page.end_s = chosen.name, chosen.start, chosen.end or math.inf
        page.started = chosen.started.astimezone(zone)
        page.summary = await live.journal.history.summary(meeting) if summary else None

    async def pieces() -> AsyncIterator[bytes]:
        piece, lines = export.head(page), taking_turns(live.meetings.transcript(meeting, only))
        async for utterance in lines:
            page.started = page.started or (utterance.time and utterance.time.astimezone(zone))
            piece += export.item(utterance, page)
            if len(page.lines) > MOST_IN_A_THREAD:
                async with hub.long_documents:
                    async for chunk in written_apart(format.value, page, lines):
                        yield chunk
                return
            if page.number % 100 == 0:
                yield piece.encode(errors="replace")
                piece = ""
        yield piece.encode(errors="replace") + await asyncio.to_thread(export.end, page)

    headers = {"Content-Disposition": attachment(page.title, export.suffix)}
    return StreamingResponse(pieces(), headers=headers, media_type=export.media_type)


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (ValueError, LookupError, OSError):
        raise InputError(f"{name!r} is no time zone; write one such as Europe/Oslo") from None
