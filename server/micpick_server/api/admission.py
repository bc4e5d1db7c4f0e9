"""Uploads are judged by their headers, before any of the body is taken in."""

import shutil
import tempfile
from collections.abc import Awaitable, Callable, Coroutine
from pathlib import Path
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute

from micpick_server.api.access import Grant
from micpick_server.errors import InputError, TooLargeError
from micpick_server.service.hub import Hub
from micpick_server.service.scratch import not_kept

Check = Callable[[Hub, Grant, dict[str, str]], Awaitable[None]]
"""Raises if the caller may not upload to the place that the path's parameters name."""

_COPIES = 2  # as it is parsed, and as a file with a name


def admitted_by(check: Check, field_bytes: int = 1 << 20) -> type[APIRoute]:
    """FastAPI reads a whole form before it looks at a route's dependencies.

    `field_bytes` is the most that a field may have which is no file, and so is kept in memory.
    """

    class Route(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handle = super().get_route_handler()

            async def admit(request: Request) -> Response:
                hub: Hub = request.app.state.hub
                await check(hub, request.state.grant, request.path_params)
                with hub.transcription():
                    _check_space(request.headers.get("content-length", ""), hub.settings.data_dir)
                await _read_form(request, field_bytes)
                return await handle(request)

            return admit

    return Route


async def _read_form(request: Request, field_bytes: int) -> None:
    """The request keeps it. Left to FastAPI, any failure would be put down to the client."""
    try:
        await request.form(max_part_size=field_bytes)
    except OSError as error:
        raise not_kept(error, "temporary") from error
    except ValueError as error:
        raise InputError(f"the form cannot be read: {error}") from error


def _check_space(stated: str, data_dir: Path) -> None:
    folders = filter(Path.is_dir, (Path(tempfile.gettempdir()), data_dir))
    free = min(shutil.disk_usage(folder).free for folder in folders)
    if stated.isdecimal() and int(stated) * _COPIES > free:
        raise TooLargeError(f"the service has disk space for {free // _COPIES} bytes of uploads")
