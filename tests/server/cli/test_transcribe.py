import json
import os
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from micpick_models.cache import cache_dir
from programs import BIN, micpick
from support import (
    SHARED,
    SHOUTED,
    SPEAKERS,
    TEXTS,
    assert_heard,
    dry,
    needs_shared,
    said_by,
    scene,
    three_people,
    wer,
)


def test_transcribe_prints_json_and_writes_the_switched_stream(scene_file, tmp_path):
    done = micpick(
        "transcribe", scene_file, "--format", "json", "--output-audio", tmp_path / "out.wav"
    )
    utterances = json.loads(done.stdout)["utterances"]
    assert_heard(utterances)
    assert [u["channel"] for u in utterances] == ["1", "2", "3"]
    assert [u["speaker"] for u in utterances] == ["S1"] * 3
    assert all(len(u["ranking"]) == 4 and u["start"] <= u["words"][0]["start"] for u in utterances)
    assert soundfile.info(tmp_path / "out.wav").frames == scene().shape[1]


@pytest.mark.parametrize(("options", "rate"), [([], 44_100), (["--output-rate", "16000"], 16_000)])
def test_the_output_audio_has_the_rate_and_band_of_the_source(options, rate, tmp_path):
    whistle = 0.01 * np.sin(2 * np.pi * 15_000 * np.arange(44_100) / 44_100)
    soundfile.write(source := tmp_path / "in.wav", whistle, 44_100)
    micpick("transcribe", source, "--output-audio", tmp_path / "out.flac", *options)
    audio, found = soundfile.read(tmp_path / "out.flac")
    assert (found, len(audio)) == (rate, rate)
    assert audio.std() == pytest.approx(whistle.std() * (rate > 30_000), abs=2e-4)


def test_a_source_too_fast_for_flac_is_written_at_the_highest_rate(tmp_path):
    soundfile.write(source := tmp_path / "in.wav", 0.01 * np.sin(np.arange(76_800) / 99), 768_000)
    micpick("transcribe", source, "--output-audio", tmp_path / "out.flac")
    written = soundfile.info(tmp_path / "out.flac")
    assert (written.samplerate, written.frames) == (384_000, 38_400)


def test_one_channel_alone_with_nothing_written_outside_the_cache(scene_file, tmp_path, recognizer):
    env = {
        "HOME": str(tmp_path),
        "XDG_CACHE_HOME": str(tmp_path),
        "MICPICK_CACHE_DIR": str(cache_dir()),
    }
    done = micpick("transcribe", scene_file, "--channel", "2", "--recognizer", "hmm", env=env)
    assert wer(TEXTS[1], done.stdout.splitlines()[1]) < 0.2
    assert not list(tmp_path.iterdir())


def test_speakers_are_labelled_named_from_a_sample_and_capped(tmp_path):
    soundfile.write(path := tmp_path / "three.wav", three_people().T, 16_000)
    soundfile.write(sample := tmp_path / "a=b.flac", said_by("Nagg", 1).T, 16_000)
    lines = micpick("transcribe", path, "--label-speakers", "--voice", f"The guest={sample}").stdout
    labels = [line.partition(": ")[0] for line in lines.splitlines()]
    assert labels == [speaker.replace("S2", "The guest") for speaker in SPEAKERS]
    lines = micpick("transcribe", path, "--format", "rttm", "--max-speakers", 2).stdout
    assert {line.split()[7] for line in lines.splitlines()} - {"unknown"} == {"S1", "S2"}
    assert "NAME=FILE" in micpick("transcribe", path, "--voice", sample.parent, ok=False).stderr


def test_a_resampled_file_ends_with_nothing_on_standard_error(tmp_path, recognizer):
    soundfile.write(path := tmp_path / "take.wav", soxr.resample(dry(), 16_000, 44_100), 44_100)
    done = micpick("transcribe", path)
    assert wer(TEXTS[1], done.stdout) < 0.2
    assert done.stderr == ""


def test_a_misspelt_choice_gets_a_suggestion_and_case_does_not_matter(scene_file):
    assert "did you mean 'json'" in micpick("transcribe", "-", "--format", "jsno", ok=False).stderr
    done = micpick("Transcribe", scene_file, "--Format", "VTT", "--selector=EV", "--enhance=None")
    assert done.stdout.startswith("WEBVTT\n\n00:00:0")


@needs_shared
def test_a_name_in_a_rooms_texts_is_recognized(tmp_path):
    (tmp_path / "agenda.txt").write_text("Café\n1. Gwynplaine at the fair.", "cp1252")
    (config := tmp_path / "room.toml").write_text('[defaults]\ntexts = ["agenda.txt"]')
    talk = SHARED / "data/field/gaps-in-time/browser.webm"
    done = micpick("transcribe", talk, "--config", config)
    assert "Gwynplaine" in done.stdout
    assert "agenda.txt, line 1: not UTF-8" in done.stderr


def test_the_text_is_the_same_however_many_processes_write_it(tmp_path):
    soundfile.write(path := tmp_path / "three.wav", three_people().T, 16_000)
    one, three = (
        micpick("transcribe", path, "--format", "json", env={"MICPICK_WORKERS": count}).stdout
        for count in "13"
    )
    assert one == three
    assert len(json.loads(one)["utterances"]) > 4


def test_a_person_at_a_terminal_is_told_of_best_unless_they_have_chosen(scene_file):
    def shown(*flags):
        screen, terminal = os.openpty()
        command, text = [BIN / "micpick", "transcribe", scene_file, *flags], b""
        with subprocess.Popen(command, stderr=terminal), os.fdopen(screen, "rb", 0) as file:
            os.close(terminal)
            with suppress(OSError):  # how a terminal says that its program has ended
                while more := file.read(4096):
                    text += more
        return text.decode()

    assert (shown().count("--quality best"), shown("--quality", "fast").count("best")) == (1, 0)


def test_best_gives_one_text_from_two_processes_and_from_a_pipe(scene_file, endpoint):
    endpoint.answer, flags = " ".join(SHOUTED), ["--reviser", endpoint.url]
    both = micpick("transcribe", scene_file, *flags, env={"MICPICK_WORKERS": "2"})
    command = [BIN / "micpick", "transcribe", "-", *flags]
    piped = subprocess.check_output(command, input=scene_file.read_bytes()).decode()
    assert both.stdout.splitlines() == piped.splitlines() == SHOUTED


def test_a_wrong_rate_is_named_and_can_be_put_right(tmp_path):
    talk = np.concatenate([dry(0), dry(1), dry(2)])
    soundfile.write(path := tmp_path / "fast.wav", talk, 32_000)
    assert "--true-rate 16000" in micpick("transcribe", path).stderr
    done = micpick("transcribe", path, "--true-rate", 16_000)
    assert (wer(" ".join(TEXTS), done.stdout) < 0.2, done.stderr) == (True, "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_full_disk_costs_the_output_audio_but_not_the_transcript(scene_file, tmp_path):
    (audio := tmp_path / "out.flac").symlink_to("/dev/full")
    done = micpick("transcribe", scene_file, "--output-audio", audio, ok=False)
    assert wer(" ".join(TEXTS), done.stdout) < 0.2
    assert done.stderr == f"micpick: cannot write all of {audio}: No space left on device\n"
