import json

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import oaconvolve

from micpick_dsp import simulate
from programs import micpick


def test_calibration_from_a_recording_drives_the_rir_selector(scene_file, tmp_path, rng):
    micpick("calibrate", "--write-sweep", tmp_path / "sweep.wav", "--seconds", 2)
    sweep = soxr.resample(soundfile.read(tmp_path / "sweep.wav")[0], 48_000, 16_000)
    heard = [
        oaconvolve(sweep, simulate.room_response(rng, d, 0.5, 80)[:8000]) / 20
        for d in (3, 2, 4, 0.5)
    ]
    soundfile.write(tmp_path / "heard.wav", np.pad(heard, ((0, 0), (9000, 9000))).T, 16_000)
    table = micpick(
        "calibrate", tmp_path / "heard.wav", "--seconds", 2, "--output", tmp_path / "door.json"
    ).stdout
    assert float(table.splitlines()[1].split()[1]) == pytest.approx(0.5, abs=0.12)
    (tmp_path / "room.yaml").write_text(
        "defaults: {selector: rir, places: {door: door.json}, talker: {place: door}}"
    )
    done = micpick(
        "transcribe",
        scene_file,
        "--config",
        tmp_path / "room.yaml",
        "--format",
        "json",
        "--enhance",
        "none",
    )
    assert {u["channel"] for u in json.loads(done.stdout)["utterances"]} == {"4"}
