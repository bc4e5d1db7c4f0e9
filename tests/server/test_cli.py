import json
import os
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import oaconvolve

from micpick_dsp import simulate
from micpick_models.cache import cache_dir
from micpick_server.errors import InputError
from micpick_server.evaluation.references import Turn, read_reference
from micpick_server.evaluation.scoring import error_rate, group
from support import TEXTS, assert_heard, micpick, scene, wer

TIMES = [(1, 4.8), (5.8, 9.2), (10.2, 13.5)]


def test_transcribe_prints_json_and_writes_the_switched_stream(scene_file, tmp_path):
    done = micpick(
        "transcribe", scene_file, "--format", "json", "--output-audio", tmp_path / "out.wav"
    )
    utterances = json.loads(done.stdout)["utterances"]
    assert_heard(utterances)
    assert [u["channel"] for u in utterances] == ["1", "2", "3"]
    assert all(len(u["ranking"]) == 4 and u["start"] <= u["words"][0]["start"] for u in utterances)
    assert soundfile.info(tmp_path / "out.wav").frames == scene().shape[1]


def test_one_channel_alone_with_nothing_written_outside_the_cache(scene_file, tmp_path, recognizer):
    env = {
        "HOME": str(tmp_path),
        "XDG_CACHE_HOME": str(tmp_path),
        "MICPICK_CACHE_DIR": str(cache_dir()),
    }
    done = micpick("transcribe", scene_file, "--channel", "2", "--recognizer", "hmm", env=env)
    assert wer(TEXTS[1], done.stdout.splitlines()[1]) < 0.2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["transcribe", "missing.wav"], "missing.wav does not exist"),
        (["transcribe", "{}", "--selector", "best"], "unknown selector 'best'"),
        (["transcribe", "{}", "--output-audio", "{}"], "would overwrite"),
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


def test_the_demo_shows_text_from_each_seat():
    output = micpick("demo", "--fast", "--port", 0).stdout
    winners = [line.split()[2] for line in output.splitlines() if " s  " in line]
    assert set(winners) == {"laptop", "phone", "tablet"}
    assert "winter of despair" in output


def test_evaluate_compares_microphones_and_selectors(scene_file, tmp_path):
    turns = [
        {"start": a, "end": b, "text": text} for (a, b), text in zip(TIMES, TEXTS, strict=True)
    ]
    (tmp_path / "said.json").write_text(json.dumps({"turns": turns}))
    os.link(scene_file, audio := tmp_path / "<b>$x$.wav")
    done = micpick(
        "evaluate",
        audio,
        "--reference",
        tmp_path / "said.json",
        "--selector",
        "ev,entropy",
        "--format",
        "json",
        "--report",
        tmp_path / "report.html",
    )
    rows = {row["name"]: row for row in json.loads(done.stdout)["recordings"][0]["rows"]}
    assert list(rows) == ["1", "2", "3", "4", "mean microphone", "oracle", "ev", "entropy"]
    assert rows["oracle"]["wer"] <= rows["ev"]["wer"] < rows["mean microphone"]["wer"]
    assert rows["ev"]["wins"] == {"1": 1, "2": 1, "3": 1}
    assert all(row["low"] <= row["wer"] <= row["high"] and row["cpu"] > 0 for row in rows.values())
    report = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;$x$" in report
    assert "data:image/svg+xml" in report


def test_stm_references_are_read(tmp_path):
    lines = ";; comment\nm A bo 2.5 4 <o,f0> Two words\nother A bo 0 1 no\nm A al 0 1 first\n"
    (tmp_path / "a.stm").write_text(lines, "utf-16")
    assert [(t.start, t.text.strip()) for t in read_reference(tmp_path / "a.stm", "m")] == [
        (0, "first"),
        (2.5, "Two words"),
    ]
    (tmp_path / "a.stm").write_text("m A bo 2,5 4 words")
    with pytest.raises(InputError, match="line 1"):
        read_reference(tmp_path / "a.stm", "m")


def test_split_missed_and_invented_utterances_are_all_scored():
    turns = [Turn(start=0, end=4, text="a b c d"), Turn(start=5, end=6, text="missed it")]
    groups = group(turns, [(0, 2), (2, 4.2), (8, 9)])
    first, second = ["a b", "x x", "invented"], ["x x", "C, d.", ""]
    assert [each.errors(first) for each in groups] == [2, 2, 1]
    assert [each.least_errors([first, second]) for each in groups] == [0, 2, 0]
    assert error_rate(np.ones(50), np.full(50, 4.0)) == (25, 25, 25)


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
