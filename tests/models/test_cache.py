import subprocess
import sys
from pathlib import Path

import pytest

from micpick_models.cache import built_once


def test_two_starts_at_once_build_the_cache_once(tmp_path, monkeypatch):
    monkeypatch.setenv("MICPICK_CACHE_DIR", str(tmp_path))
    (tmp_path / "thing.part").mkdir()  # as a crash leaves it
    code = """
import time
from micpick_models.cache import built_once
def build(folder):
    print("built")
    time.sleep(0.5)
    (folder / "file").write_text("whole")
print((built_once("thing", build) / "file").read_text())
"""
    starts = [
        subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True)
        for _ in range(3)
    ]
    assert sorted("".join(start.communicate()[0] for start in starts).split()) == [
        "built",
        "whole",
        "whole",
        "whole",
    ]


@pytest.mark.parametrize("name", ["two", "contents.json"])
@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_text("{")])
def test_a_cache_that_has_lost_a_part_is_built_anew(harm, name, tmp_path, monkeypatch):
    monkeypatch.setenv("MICPICK_CACHE_DIR", str(tmp_path))
    builds = []

    def build(folder):
        builds.append([(folder / each).write_text("whole") for each in ("one", "two")])

    harm(built_once("thing", build) / name)
    assert [(built_once("thing", build) / "two").read_text() for _ in "12"] == ["whole"] * 2
    assert len(builds) == 2
