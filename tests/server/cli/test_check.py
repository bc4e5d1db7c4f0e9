import json
import os
import re
import signal
import subprocess

import numpy as np
import soundfile

from programs import BIN, micpick, until
from support import dry


def test_the_status_says_whether_all_is_well(tmp_path):
    own = "--port", 0, "--data-dir", tmp_path / "data"
    soundfile.write(path := tmp_path / "desk.wav", dry(), 16_000)
    lines = micpick("check", path, *own).stdout.splitlines()
    assert lines[0].startswith("ok     microphone desk: good")
    assert lines[-1].startswith("All is well")
    soundfile.write(path := tmp_path / "pair.wav", np.c_[dry(), 0 * dry()], 16_000)
    said = json.loads(micpick("check", path, *own, "--format", "json", ok=False).stdout)
    faults = [(f["subject"], f["condition"]) for f in said["findings"] if f["grade"] == "fault"]
    assert (said["ok"], faults) == (False, [("2", "dead")])


def test_sound_cards_are_listened_to_and_an_absent_one_hides_no_other(sound, tmp_path):
    soundfile.write(talk := tmp_path / "talk.wav", np.tile(dry(), 75), 16_000)
    player = sound.start("paplay", "--device=desk", talk)
    cards = [f"--device={name}" for name in ("desk", "wall", "attic")]
    own = "--port", 0, "--data-dir", tmp_path / "data", "--seconds", 5
    try:
        until(lambda: sound.start("pactl", "list", "short", "sink-inputs").communicate()[0])
        done = micpick("check", *cards, "--output-device=to_w", *own, env=sound.env, ok=False)
    finally:
        player.kill()
        player.communicate()
    assert "Talk now" in done.stderr
    assert "ok     output device: to_w can play" in done.stdout
    assert "FAULT  sound card attic: there is no input device" in done.stdout
    # A busy machine may cut the talk up, so that it has gaps or is too little to judge by.
    assert re.search("microphone wall: (dead. It gives|it gave) pure silence", done.stdout)
    assert not re.search("microphone desk: .*pure silence", done.stdout)


def test_ctrl_c_while_it_listens_ends_it_quietly(sound, tmp_path):
    with subprocess.Popen(
        [
            BIN / "micpick",
            "check",
            "--device=desk",
            "--port=0",
            f"--data-dir={tmp_path}",
            "--seconds=99",
        ],
        stderr=subprocess.PIPE,
        env=os.environ | sound.env,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(b"Talk now" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == 130
