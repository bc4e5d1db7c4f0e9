"""Recordings uploaded into a room, where they become a meeting."""

import asyncio
import json
import shutil
import tempfile
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from pathlib import Path, PurePath
from typing import Annotated

from fastapi import APIRouter, Form, UploadFile
from fastapi.responses import StreamingResponse

from micpick_server.api.access import Grant
from micpick_server.api.admission import admitted_by
from micpick_server.api.context import Created, TheHub
from micpick_server.config.room_settings import AUTO, parse_streams
from micpick_server.errors import LimitError, MicpickError, StoreError
from micpick_server.service import feeders
from micpick_server.service.hub import Hub
from micpick_server.sources.opening import InputOptions, open_audio
from micpick_server.sources.recordings import Recordings

Streams = Annotated[
    str | None, Form(description="A file's audio streams: auto, all, or numbers such as 1,3.")
]


async def _admit(hub: Hub, caller: Grant, path: dict[str, str]) -> None:
    caller.require("admin", path["room"])
    feeders.check_free(await hub.room(path["room"], create=True))


router = APIRouter(tags=["history"], route_class=admitted_by(_admit))


@asynccontextmanager
async def received(
    hub: Hub, uploads: Sequence[UploadFile], reading: InputOptions
) -> AsyncIterator[Recordings]:
    """Uploads as recordings. Their names only label them; on disk they are numbered."""
    limits = hub.settings.limits

    def read(folder: Path) -> Recordings:
        paths, labels = [folder / str(number) for number in range(len(uploads))], []
        for path, upload in zip(paths, uploads, strict=True):
            try:
                with path.open("wb") as file:
                    shutil.copyfileobj(upload.file, file)
            except OSError as error:
                raise StoreError(f"cannot keep the upload: {error.strerror}") from error
            name = "".join(filter(str.isprintable, PurePath(upload.filename or "").name)).strip()
            labels.append(name[-limits.name_length :] or "audio")
        files = open_audio(paths, reading, labels)
        if sum(file.channels for file in files) > limits.channels:
            raise LimitError(f"a room takes at most {limits.channels} channels (limits.channels)")
        return Recordings(files)

    with hub.transcription(), tempfile.TemporaryDirectory(prefix="micpick-") as folder:
        yield await asyncio.to_thread(read, Path(folder))


@router.post(
    "/rooms/{room}/recordings",
    response_class=StreamingResponse,
    responses={200: {"content": {"application/x-ndjson": {}}}},
)
async def recordings(
    hub: TheHub,
    live: Created,
    files: list[UploadFile],
    name: Annotated[str, Form()] = "Recording",
    sequence: Annotated[bool, Form(description="The files are parts of one take.")] = False,
    streams: Streams = None,
) -> StreamingResponse:
    """Transcribe one multi-channel file, or one file a device, in a room with no live audio.

    Each line of the answer has `meeting`, `done_s`, `total_s` and `warnings`; the last has
    `finished` or `error`. The work goes on if the client leaves.
    """
    hub.settings.limits.checked_name("meeting", name)
    reading = InputOptions(sequence, parse_streams(streams or AUTO), live.core.policy.english)
    async with AsyncExitStack() as stack:
        stack.enter_context(feeders.reserved(live))
        audio = await stack.enter_async_context(received(hub, files, reading))
        meeting = await live.meetings.start(name)
        held = stack.pop_all()
    progress = {"meeting": meeting.id, "done_s": 0.0, "total_s": round(audio.seconds, 1)}
    progress["warnings"] = audio.notes
    ended = asyncio.Event()

    async def work() -> None:
        try:
            async with held, aclosing(feeders.play(live, audio, paced=False)) as steps:
                async for done_s in steps:
                    progress["done_s"] = round(done_s, 1)
                await live.settled()
                await live.revising.finish()
                await live.meetings.end(meeting.id)
            progress["finished"] = True
        except MicpickError as error:
            progress["error"] = str(error)
        finally:
            ended.set()

    async def lines() -> AsyncIterator[str]:
        while not ended.is_set():
            yield json.dumps(progress) + "\n"
            await asyncio.sleep(0.25)
        yield (
            json.dumps(
                progress if "finished" in progress else {"error": "the room closed"} | progress
            )
            + "\n"
        )

    live.spawn(work())
    return StreamingResponse(lines(), media_type="application/x-ndjson")
