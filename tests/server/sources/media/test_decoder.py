import shutil
from pathlib import Path

import numpy as np
import pytest

from media import CODECS, Stream, damage, found_at_s, read_with_notes, write
from support import dry


def loudness(audio):
    return np.square(audio.clip(-0.05, 0.05)).sum()


@pytest.mark.parametrize("container", CODECS)
def test_damaged_bytes_cost_only_their_own_time(container, tmp_path):
    talk = np.concatenate([dry(0), dry(1), dry(2)])
    whole, warned, lost = write(tmp_path / "whole", container, Stream({0: talk})), 0, []
    clean, notes = read_with_notes(whole)
    assert not notes
    for seed in range(6):
        damage(path := Path(shutil.copy(whole, tmp_path / "memo")), 0.3 + 0.05 * seed, seed=seed)
        audio, notes = read_with_notes(path)
        warned += "damaged" in notes
        assert found_at_s(audio[0], clean[0, -50_000:-4000]) == pytest.approx(
            (clean.shape[1] - 50_000) / 16_000, abs=0.11 if container == "ogg" else 0.06
        )
        lost.append(1 - loudness(audio) / loudness(clean))
        assert np.abs(audio).max() < 10
    assert warned
    # One of them falls on the header of an Ogg page, which takes its second with it.
    assert sorted(lost)[-1 - (container == "ogg")] < 0.07


def test_joined_mp3_files_are_one_recording(tmp_path):
    parts = [write(tmp_path / "a", "mp3", Stream({0: dry(turn)})).read_bytes() for turn in (0, 1)]
    (path := tmp_path / "both").write_bytes(b"".join(parts))
    audio, notes = read_with_notes(path)
    assert found_at_s(audio[0], dry(1)[4000:-4000]) == pytest.approx(
        len(dry(0)) / 16e3 + 0.3, abs=0.1
    )
    assert not notes
