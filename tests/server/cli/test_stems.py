import resource
import subprocess

import numpy as np
import pytest
import soundfile
import soxr

from programs import BIN, micpick
from support import TEXTS, level_db, said_by, three_people, tracks, wer


def test_each_speaker_gets_a_file_as_long_as_the_recording_with_all_of_its_band(tmp_path):
    audio = soxr.resample(three_people()[:, :400_000].T, 16_000, 44_100)
    whistle = 0.002 * np.sin(2 * np.pi * 15_000 * np.arange(len(audio)) / 44_100)
    soundfile.write(source := tmp_path / "in.wav", audio + whistle[:, None], 44_100, "FLOAT")
    soundfile.write(sample := tmp_path / "nagg.flac", said_by("Nagg", 1).T, 16_000)
    options = "--voice", f"../Na:gg={sample}", "--output-audio", tmp_path / "out.wav"
    micpick("transcribe", source, "--output-stems", tmp_path / "stems", *options)
    stems = {path.name: soundfile.read(path) for path in (tmp_path / "stems").iterdir()}
    assert sorted(stems) == ["S1.wav", "S3.wav", "_Na_gg.wav"]
    assert {(len(stem), rate) for stem, rate in stems.values()} == {(len(audio), 44_100)}
    assert soundfile.info(tmp_path / "out.wav").frames == len(audio)
    first, own, others = stems["S1.wav"][0], slice(88_200, 264_600), slice(374_850, 485_100)
    np.testing.assert_allclose(first[own], (audio[:, 0] + whistle)[own], atol=1e-5)
    assert level_db(first[others]) < level_db(audio[others, 0]) - 25


@pytest.fixture
def people(tmp_path):
    audio = np.pad(tracks(1, 3), ((0, 1), (0, 0)))
    for name, track in zip(("Ann", "Bo", "Silent"), audio, strict=True):
        soundfile.write(tmp_path / f"{name}.wav", track, 16_000)
    return [*sorted(tmp_path.iterdir()), "--name-by-file"]


def test_clean_tracks_come_back_as_they_were_but_never_over_their_inputs(people, tmp_path):
    done = micpick("transcribe", *people, "--output-stems", tmp_path, ok=False)
    assert f"would overwrite the input {people[0]}" in done.stderr
    micpick("transcribe", *people, "--output-stems", tmp_path / "stems")
    for source in people[:3]:
        stem = soundfile.read(tmp_path / "stems" / source.name)[0]
        np.testing.assert_allclose(stem, soundfile.read(source)[0], atol=1e-6)


@pytest.mark.parametrize("size", [20_000, 300_000], ids=["while listening", "at the end"])
def test_a_full_disk_costs_the_stems_but_not_the_transcript(size, people, tmp_path, recognizer):
    done = subprocess.run(
        [BIN / "micpick", "transcribe", *people, "--output-stems", tmp_path / "stems"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
    )
    assert wer(f"Ann {TEXTS[0]} Bo {TEXTS[1]}", done.stdout) < 0.2
    assert done.returncode
    assert done.stderr.endswith(f"to {tmp_path / 'stems'}: File too large\n")
    assert not [*(tmp_path / "stems").iterdir()]
