import json
import os
import re

import pytest

from programs import micpick
from support import SHOUTED, TEXTS

TIMES = [(1, 4.8), (5.8, 9.2), (10.2, 13.5)]


def test_evaluate_compares_microphones_and_selectors(scene_file, tmp_path):
    turns = [
        {"start": a, "end": b, "text": text, "speaker": "reader"}
        for (a, b), text in zip(TIMES, TEXTS, strict=True)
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
    assert (rows["ev"]["who_said_what"], rows["ev"]["speakers"]) == (rows["ev"]["wer"], 1)
    report = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;$x$" in report
    widths = [*map(float, re.findall(r'<rect width="([\d.]+)%"', report))]
    longest = max(row["high"] for row in rows.values())
    assert widths[::2] == pytest.approx([100 * r["wer"] / longest for r in rows.values()], abs=0.1)
    assert max(widths[1::2]) == 100


def test_at_best_the_rooms_own_row_is_revised(scene_file, tmp_path, endpoint):
    turns = [{"start": a, "end": b, "text": t} for (a, b), t in zip(TIMES, TEXTS, strict=True)]
    (said := tmp_path / "said.json").write_text(json.dumps({"turns": turns}))
    endpoint.answer, flags = " ".join(SHOUTED), ["--reviser", endpoint.url, "--selector", "ev"]
    done = micpick("evaluate", scene_file, said, *flags, "--format", "json")
    *others, own = json.loads(done.stdout)["recordings"][0]["rows"]
    assert (own["name"], own["texts"], own["wer"]) == ("ev, revised", SHOUTED, 0)
    assert not any(row["texts"] == SHOUTED for row in others)


def test_the_rooms_own_row_has_the_words_of_its_remote(scene_file, tmp_path, endpoint):
    turns = [{"start": a, "end": b, "text": t} for (a, b), t in zip(TIMES, TEXTS, strict=True)]
    (said := tmp_path / "said.json").write_text(json.dumps({"turns": turns}))
    endpoint.answer, env = "Bonjour à tous", {"MICPICK_DEFAULTS__REMOTE__URL": endpoint.url}

    def rows():
        done = micpick("evaluate", scene_file, said, "--selector=ev", "--format=json", env=env)
        found = json.loads(done.stdout)["recordings"][0]["rows"]
        return [row["name"] for row in found if endpoint.answer in row["texts"]]

    assert (rows(), len(endpoint.forms)) == (["ev, remote"], 3)
    env["MICPICK_DEFAULTS__LANGUAGE"], endpoint.forms[:] = "fr", []
    assert rows() == ["1", "2", "3", "4", "ev, remote"]
    assert len({form["file"] for form in endpoint.forms}) >= 12
