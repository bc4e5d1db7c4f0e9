"""Answers that are files."""

import asyncio
import os
import re
from collections.abc import AsyncIterator
from pathlib import Path
from urllib.parse import quote

from fastapi import HTTPException
from fastapi.responses import StreamingResponse

from micpick_server.store.recordings import HEADER_BYTES, wav_header

_CHUNK = 1 << 18  # bytes. Each read is a trip to a thread, and each download holds one in memory
_RANGE = re.compile(r"bytes=(\d{0,18})-(\d{0,18})")


def attachment(title: str, suffix: str) -> str:
    """A Content-Disposition."""
    stem = re.sub(r'[\\/:*?"<>|]', "_", title).strip(". ") or "transcript"
    return f"attachment; filename*=UTF-8''{quote(stem, safe='')}.{suffix}"


def recording_response(path: Path, title: str, wanted: str | None) -> StreamingResponse:
    """A WAV file as far as it goes now, or the `wanted` range of it. It may be growing."""
    file = path.open("rb")
    header = wav_header(size := max(os.fstat(file.fileno()).st_size - HEADER_BYTES, 0) // 2 * 2)
    total, asked = HEADER_BYTES + size, _RANGE.fullmatch((wanted or "").strip().lower())
    start, stop = 0, total
    headers = {"Accept-Ranges": "bytes", "Content-Disposition": attachment(title, "wav")}
    if asked and any(asked.groups()):
        first, last = (int(each) if each else None for each in asked.groups())
        start = max(total - (last or 0), 0) if first is None else first
        stop = total if first is None or last is None else min(last + 1, total)
        if start >= stop:
            file.close()
            unmet = {"Content-Range": f"bytes */{total}"}
            raise HTTPException(416, f"the recording has {total} bytes", unmet)
        headers["Content-Range"] = f"bytes {start}-{stop - 1}/{total}"

    async def pieces() -> AsyncIterator[bytes]:
        with file:
            yield header[start:stop]
            for at in range(file.seek(max(start, HEADER_BYTES)), stop, _CHUNK):
                yield await asyncio.to_thread(file.read, min(_CHUNK, stop - at))

    headers["Content-Length"] = str(stop - start)
    return StreamingResponse(
        pieces(), 206 if "Content-Range" in headers else 200, headers, "audio/wav"
    )
