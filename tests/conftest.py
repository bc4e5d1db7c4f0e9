import inspect
import os
import re
import tempfile
from collections import Counter
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
import soundfile
from hypothesis import settings

import postgres
from endpoint import Endpoint
from micpick_models.built_in import BuiltIn
from micpick_models.cache import cache_dir
from micpick_models.errors import ModelError
from micpick_models.recognizers import whisper_download
from programs import Server
from sound_server import Sound
from support import SHARED, scene

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

SLOW_FOLDERS = {"clients", "deploy", "models", "service", "workers"}
SLOW_FIXTURES = {"recognizer", "server", "launch", "guarded", "tiny", "database_url"}
# These compile code of their own, while the others wait for the search graph to be built.
FIRST_FILES = {"test_upgrade.py", "test_remos.py"}


def pytest_collection_modifyitems(config, items):
    """`make quick` leaves out those that need a model, a browser or a process of the command.

    Files without any such come last, so that no core is idle while a long one ends.
    """
    for item in items:
        if (
            SLOW_FOLDERS & {*item.path.relative_to(config.rootpath).parts}
            or SLOW_FIXTURES & {*item.fixturenames}
            or re.search(r'micpick\(|"micpick"', inspect.getsource(item.function))
        ):
            item.add_marker("slow")
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: (item.path.name not in FIRST_FILES, item.path not in slow_files))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("shared") and not SHARED.is_dir():
        pytest.skip("the public audio in ../shared is not here")


def _refuse_a_skip(report):
    if report.skipped and os.environ.get("MICPICK_TESTS_NEED_ALL"):
        report.outcome = "failed"
        report.longrepr = f"MICPICK_TESTS_NEED_ALL is set. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _refuse_a_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _refuse_a_skip((yield))


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in skipped)
    told = "; ".join(f"{count} as {reason}" for reason, count in reasons.most_common())
    terminalreporter.write_line(f"Skipped: {told or 'nothing'}")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def recognizer():
    return BuiltIn()


@pytest.fixture(scope="session")
def scene_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("scene") / "scene.wav"
    soundfile.write(path, scene().T, 16_000, "PCM_16")
    return path


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Shared by tests that leave it as they found it; each uses a room of its own."""
    rooms = {
        "kept": {"store_audio": True},
        "commands": {"grammar": ["try again", "lights off", "next slide"]},
        "placed": {"selector": "distance", "positions": {"1": [0, 0, 1], "4": [5, 0, 1]}},
    }
    running = Server(
        tmp_path_factory.mktemp("server"), config={"rooms": rooms, "limits": {"rooms": 500}}
    )
    yield running
    assert running.stop() == 0
    assert "Traceback" not in running.log, running.log


@pytest.fixture
def room(request):
    return request.node.name[-50:]


@pytest.fixture
def launch(tmp_path):
    """Starts servers, or other programs, and ends them afterwards."""
    started = []

    def start(*args, kind=Server, **options):
        started.append(kind(tmp_path / f"program-{len(started)}", *args, **options))
        return started[-1]

    yield start
    for program in started:
        program.process.kill()
        program.process.wait()
    for program in started:
        assert "Traceback" not in program.log, program.log


@pytest.fixture
def sound(recognizer):
    # Not under pytest's folder, whose path may be too long for a socket.
    with tempfile.TemporaryDirectory() as folder:
        running = Sound(Path(folder))
        running.env["MICPICK_CACHE_DIR"] = str(cache_dir())
        yield running
        running.stop()


@pytest.fixture
def endpoint():
    with Endpoint() as running:
        yield running


@pytest.fixture(scope="session")
def tiny():
    """The folder of OpenAI's smallest Whisper, which is fetched from the hub and converted once."""
    try:
        return whisper_download.fetched("openai/whisper-tiny")
    except ModelError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def database_url():
    with postgres.running() as url:
        yield url


@pytest.fixture
def empty_database(database_url):
    return postgres.created(database_url)
