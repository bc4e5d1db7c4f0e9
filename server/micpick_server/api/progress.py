"""The answer to a request that starts a task: a line of JSON now and then, until it is over."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from fastapi.responses import StreamingResponse

from micpick_server.service.tasks import Running

_TYPE = "application/x-ndjson"
_EVERY_S = 0.25  # often enough for a progress bar to move smoothly
PROGRESS: dict[str, Any] = {
    "response_class": StreamingResponse,
    "responses": {200: {"content": {_TYPE: {}}}},
}
"""For such a route's decorator."""


def progress_of(running: Running) -> StreamingResponse:
    def line(**outcome: object) -> str:
        fields = running.task.model_dump(include={"done_s", "total_s", "warnings"})
        return json.dumps({"meeting": running.meeting} | fields | outcome) + "\n"

    async def lines() -> AsyncIterator[str]:
        while not running.over.is_set():
            yield line()
            with suppress(TimeoutError):
                async with asyncio.timeout(_EVERY_S):
                    await running.over.wait()
        task = running.task
        why = task.error or ("it was cancelled" if task.over else "the room closed")
        yield line(finished=True) if task.state == "done" else line(error=why)

    # The header keeps nginx from holding the lines back.
    return StreamingResponse(lines(), headers={"X-Accel-Buffering": "no"}, media_type=_TYPE)
