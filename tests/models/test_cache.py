import subprocess
import sys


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
