import os
from datetime import timedelta

import pytest

from made_up import STARTED
from media import Stream, write
from micpick_server.sources.media.dates import started_at
from support import dry


@pytest.mark.parametrize(
    ("tag", "believed"),
    [("2026-01-05T09:30:00Z", True), ("2000-01-01T00:00:07Z", False), (None, False)],
)
def test_a_file_began_when_its_tag_says_or_else_its_length_before_it_was_written(
    tag, believed, tmp_path
):
    tags, written = {"creation_time": tag} if tag else {}, STARTED + timedelta(days=2)
    path = write(tmp_path / "a.m4a", "mp4", Stream({0: dry()[:16_000]}), tags=tags)
    os.utime(path, (written.timestamp(),) * 2)
    assert started_at([path], 60) == (STARTED if believed else written - timedelta(minutes=1))
