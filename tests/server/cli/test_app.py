import os
import signal
import subprocess
import sys

import pytest

from programs import BIN, PATIENCE_S, micpick


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["transcribe", "missing.wav"], "missing.wav does not exist"),
        (["transcribe", "{}", "--selector", "best"], "unknown selector 'best'"),
        (["transcribe", "{}", "--output-audio", "{}"], "would overwrite"),
        (["transcribe", "{}", "--output-rate", "48000"], "--output-audio, which is not given"),
        (
            ["transcribe", "{}", "--output-audio", "{}.flac", "--output-rate", "88201"],
            "cannot hold 88201 Hz",
        ),
        (["evaluate", "{}"], "has no scene.json or scene.stm"),
        (["stream", "{}", "--url", "localhost"], "not a service's URL"),
        (["worker"], "needs --nats"),
    ],
)
def test_a_mistake_gets_one_clear_line(args, cause, scene_file):
    done = micpick(*(arg.format(scene_file) for arg in args), ok=False)
    assert cause in done.stderr
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)


def test_without_portaudio_only_sound_cards_fail_and_name_the_package(tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    env = {"PYTHONPATH": str(tmp_path)}
    assert "apt install libportaudio2" in micpick("devices", env=env, ok=False).stderr
    code = "import sys, micpick_server.api.app; sys.exit('onnxruntime' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], env=os.environ | env).returncode == 0


@pytest.mark.parametrize(
    "loading",
    [
        "press()",
        "try: press()\nexcept KeyboardInterrupt: raise ImportError from None",
        "class Passing:\n    __del__ = lambda self: press()\nPassing()\nwhile True: pass",
    ],
)
def test_ctrl_c_while_a_library_loads_ends_quietly(loading, tmp_path):
    press = "import signal\npress = lambda: signal.raise_signal(signal.SIGINT)\n"
    (tmp_path / "typer.py").write_text(press + loading)
    done = subprocess.run(
        [BIN / "micpick", "devices"],
        capture_output=True,
        timeout=PATIENCE_S,
        env=os.environ | {"PYTHONPATH": f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert (done.returncode, done.stderr) == (130, b"")
