import shutil
from pathlib import Path

import numpy as np
import pytest

from media import damage, piped, read, read_with_notes

WRITTEN = Path(__file__).with_name("written")
# The length in seconds, and by how much the codec delays the sound.
FILES = {
    "flac-piped.wav": (0.4, 0),
    "gstreamer-piped.avi": (3, 0.14),
    "gstreamer-piped.mka": (3, 0),
    "gstreamer-piped.wav": (0.512, 0),
    "gstreamer.webm": (3, 0),
    "mkvmerge.mka": (3, 0),
    "oggenc.ogg": (3, 0),
    "sndfile.caf": (3, 0),
    "sox-piped.aiff": (0.4, 0),
    "sox-piped.caf": (0.4, 0),
    "sox-piped.flac": (3, 0),
    "sox-piped.w64": (0.4, 0),
    "sox.amr": (3, 0),
}


def levels(audio):
    """Of each tenth of a second."""
    return audio[0, : audio.shape[1] // 1600 * 1600].reshape(-1, 1600).std(axis=1)


@pytest.mark.parametrize("name", FILES)
def test_a_whole_file_is_read_whole_with_no_warning(name, tmp_path):
    (seconds, delay_s), path = FILES[name], Path(shutil.copy(WRITTEN / name, tmp_path))
    original = levels(read(WRITTEN / "original.flac")[:, : round(seconds * 16_000)])
    for source in (path, piped(path)):
        audio, notes = read_with_notes(source)
        assert not notes
        assert np.abs(audio).max() < 0.6
        heard = levels(audio[:, round(delay_s * 16_000) :])
        assert len(heard) - len(original) in (0, 1)
        assert heard[: len(original)] == pytest.approx(original, abs=0.125)


def test_damage_among_block_groups_is_still_found(tmp_path):
    damage(path := Path(shutil.copy(WRITTEN / "gstreamer-piped.mka", tmp_path)), 0.6, 100)
    audio, notes = read_with_notes(path)
    assert "damaged" in notes
    assert levels(audio)[10:29] == pytest.approx(levels(read(WRITTEN / path.name))[10:29], abs=0.03)
