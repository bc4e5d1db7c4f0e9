import json

import numpy as np
import pytest
import soundfile
import srt

from micpick_server.cli import batch
from micpick_server.errors import InputError
from programs import micpick
from support import TEXTS, assert_heard, dry, tracks, wer


def test_each_file_is_a_recording_and_a_bad_one_stops_nothing(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for turn, name in enumerate(("a.wav", "c.1.flac")):
        soundfile.write(folder / name, dry(turn), 16_000)
    for name in ("b.wav", "notes.txt"):
        (folder / name).write_text("no audio")
    out = tmp_path / "out"
    command = ["transcribe", "--each", folder, "--output-dir", out, "--format", "srt"]
    said = micpick(*command, "--format", "docx", ok=False).stderr
    assert f"2 transcribed, 0 done before, 1 failed:\n  {folder / 'b.wav'}" in said
    assert sorted(p.name for p in out.iterdir()) == ["a.docx", "a.srt", "c.1.docx", "c.1.srt"]
    cues = [*srt.parse((out / "c.1.srt").read_text())]
    assert wer(TEXTS[1], " ".join(cue.content for cue in cues)) < 0.2
    assert cues[-1].end.total_seconds() <= len(dry(1)) / 16_000
    (out / "a.srt").write_text("corrected")
    (folder / "b.wav").unlink()
    assert "0 transcribed, 2 done before" in micpick(*command).stderr
    assert (out / "a.srt").read_text() == "corrected"


def test_each_track_is_a_person_named_after_it_and_one_may_be_silent(tmp_path):
    paths = [tmp_path / f"{name}.wav" for name in ("Host", "The guest", "Clerk")]
    audio = tracks(0.5, 3.5)
    for path, track in zip(paths, [*audio, np.zeros(audio.shape[1])], strict=True):
        soundfile.write(path, track, 16_000)
    lines = json.loads(micpick("transcribe", *paths, "--name-by-file", "--format", "json").stdout)
    assert_heard(lines["utterances"], TEXTS[:2])
    assert [u["speaker_name"] for u in lines["utterances"]] == ["Host", "The guest"]


def test_no_transcript_overwrites_another_or_a_recording(tmp_path):
    for name in ("x/a.wav", "x/A.mp3", "x/deep/a.wav", "y/a.wav", "y/b.wav", "y/.hidden.wav"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    items = batch.each([tmp_path / "x", tmp_path / "y", tmp_path / "y/b.wav"], ["text"], tmp_path)
    names = [item.outputs["text"].relative_to(tmp_path).as_posix() for item in items]
    assert names == ["A.mp3.txt", "x/a.wav.txt", "deep/a.txt", "y/a.wav.txt", "b.txt"]
    (tmp_path / "a.txt").touch()
    with pytest.raises(InputError, match="would overwrite the input"):
        batch.each([tmp_path / "a.txt"], ["text"], None)
