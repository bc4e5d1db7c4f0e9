import asyncio
import errno
import os
from contextlib import nullcontext
from tempfile import SpooledTemporaryFile
from types import SimpleNamespace
from unittest.mock import Mock

import httpx
import pytest

from micpick_server.api.access import Access
from micpick_server.api.app import create_app
from micpick_server.config.service import Settings


@pytest.mark.parametrize("path", ["/v1/audio/transcriptions", "/v1/rooms/r/recordings"])
def test_a_disk_that_fills_during_an_upload_is_named_as_the_cause(path, tmp_path, monkeypatch):
    async def room(*_, **__):
        pass

    async def post():
        transport = httpx.ASGITransport(create_app(hub, Access(settings, b"secret")))
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
            return await client.post(path, files={"file": bytes(2 << 20)})

    settings = Settings(data_dir=tmp_path)
    hub = SimpleNamespace(settings=settings, shared=False, transcription=nullcontext, room=room)
    full = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    monkeypatch.setattr(SpooledTemporaryFile, "rollover", Mock(side_effect=full))
    answer = asyncio.run(post())
    assert answer.status_code == 503
    assert f"cannot keep the upload in the temporary folder: {full.strerror}" in answer.text
