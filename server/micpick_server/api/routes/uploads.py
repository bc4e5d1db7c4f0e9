"""Recordings uploaded into a room, where they become a meeting."""

import asyncio
import shutil
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path, PurePath
from typing import Annotated, Literal

from fastapi import APIRouter, Form, UploadFile
from fastapi.responses import StreamingResponse

from micpick_client.schemas import Task
from micpick_server.api.access import Grant
from micpick_server.api.admission import admitted_by
from micpick_server.api.context import Created, TheHub
from micpick_server.api.parameters import Moment
from micpick_server.api.progress import PROGRESS, progress_of
from micpick_server.config.policy import Policy
from micpick_server.config.room_settings import AUTO, parse_streams
from micpick_server.errors import LimitError
from micpick_server.service.hub import Hub
from micpick_server.service.scratch import not_kept, scratch_folder
from micpick_server.service.uploads import Upload
from micpick_server.sources.media.dates import started_at
from micpick_server.sources.opening import InputOptions, open_audio
from micpick_server.sources.recordings import Recordings

_LONGEST_S = 7 * 86_400  # a damaged header may claim years, which would spoil the meeting's date
Streams = Annotated[
    str | None, Form(description="A file's audio streams: auto, all, or numbers such as 1,3.")
]


async def _admit(hub: Hub, caller: Grant, path: dict[str, str]) -> None:
    caller.require("admin", path["room"])
    await hub.room(path["room"], create=True)


router = APIRouter(tags=["meetings"], route_class=admitted_by(_admit))


@asynccontextmanager
async def received(
    hub: Hub, uploads: Sequence[UploadFile], reading: InputOptions
) -> AsyncIterator[tuple[Recordings, list[Path]]]:
    """With their files. Their names only label them; on disk they are numbered."""
    limits = hub.settings.limits

    def read(folder: Path) -> tuple[Recordings, list[Path]]:
        paths, labels = [folder / str(number) for number in range(len(uploads))], []
        for path, upload in zip(paths, uploads, strict=True):
            try:
                with path.open("wb") as file:
                    shutil.copyfileobj(upload.file, file)
            except OSError as error:
                raise not_kept(error) from error
            name = "".join(filter(str.isprintable, PurePath(upload.filename or "").name)).strip()
            labels.append(name[-limits.name_length :] or "audio")
        files = open_audio(paths, reading, labels)
        if sum(file.channels for file in files) > limits.channels:
            raise LimitError(f"a room takes at most {limits.channels} channels (limits.channels)")
        return Recordings(files), paths

    with hub.transcription(), scratch_folder(hub.settings.data_dir) as folder:
        yield await asyncio.to_thread(read, folder)


@router.post("/rooms/{room}/recordings", **PROGRESS)
async def recordings(
    hub: TheHub,
    live: Created,
    files: list[UploadFile],
    name: Annotated[str, Form()] = "Recording",
    sequence: Annotated[bool, Form(description="The files are parts of one take.")] = False,
    streams: Streams = None,
    started: Annotated[Moment | None, Form(description="By default, the file's own.")] = None,
    modified: Annotated[
        Moment | None, Form(description="When the file was last written, should it have no date.")
    ] = None,
    quality: Annotated[Literal["fast", "best"] | None, Form()] = None,
    record: Annotated[bool | None, Form(description="Keep its sound, to be played.")] = None,
) -> StreamingResponse:
    """Make a meeting of one multi-channel file, or of one file a device.

    Each line of the answer has `meeting`, `done_s`, `total_s` and `warnings`; the last has
    `finished` or `error`. The work goes on if the client leaves.
    """
    hub.settings.limits.checked_name("meeting", name)
    settings = live.words.settings.model_copy(update={"quality": quality} if quality else {})
    Policy(settings).check()
    reading = InputOptions(sequence, parse_streams(streams or AUTO), live.core.policy.english)
    async with AsyncExitStack() as held:
        audio, paths = await held.enter_async_context(received(hub, files, reading))
        task = Task(kind="upload", total_s=round(min(audio.seconds, _LONGEST_S), 1))
        started = started or await asyncio.to_thread(started_at, paths, task.total_s, modified)
        task.warnings = audio.notes
        upload = Upload(hub, live, audio, settings, settings.record if record is None else record)
        return progress_of(await live.meetings.start_upload(name, started, task, upload.run, held))
