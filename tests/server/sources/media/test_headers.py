import numpy as np
import pytest
import soundfile

from media import piped, read_with_notes
from support import dry

KINDS = [
    *((name, "PCM_16") for name in ("WAV", "RF64", "W64", "AIFF", "CAF", "AU")),
    ("WAVEX", "PCM_24"),
    ("WAV", "ULAW"),
    ("AIFF", "FLOAT"),
]


def stopped(path, container, subtype, mended_s):
    """With the header that the recorder last wrote, at that time."""
    with soundfile.SoundFile(path, "w", 16_000, 1, subtype, format=container) as file:
        file.write(dry()[: int(mended_s * 16_000)])
    early = path.read_bytes()
    soundfile.write(path, dry(), 16_000, subtype, format=container)
    width = {"PCM_16": 2, "PCM_24": 3, "ULAW": 1, "FLOAT": 4}[subtype]
    header = len(early) - int(mended_s * 16_000) * width
    path.write_bytes(early[:header] + path.read_bytes()[header:])
    return path


def assert_whole(audio, less=0):
    assert audio.shape == (1, len(dry()) - less)
    assert np.abs(audio[0] - dry()[: audio.shape[1]]).max() < 0.02


@pytest.mark.parametrize("mended_s", [0, 1])
@pytest.mark.parametrize(("container", "subtype"), KINDS)
def test_a_stopped_recording_is_read_to_its_end(container, subtype, mended_s, tmp_path):
    path = stopped(tmp_path / "take", container, subtype, mended_s)
    audio, notes = read_with_notes(path)
    assert_whole(audio)
    assert ("as when a recorder is stopped" in notes) == bool(mended_s)
    assert_whole(read_with_notes(piped(path))[0])


@pytest.mark.parametrize(("container", "subtype"), [*KINDS, ("FLAC", "PCM_16")])
def test_a_finished_one_gets_no_warning(container, subtype, tmp_path):
    soundfile.write(path := tmp_path / "take", dry(), 16_000, subtype, format=container)
    for source in (path, piped(path)):
        audio, notes = read_with_notes(source)
        assert_whole(audio)
        assert not notes


@pytest.mark.parametrize("stated", [0x7FFFFFFF, 0xFFFFFFFF])
def test_a_length_that_stands_for_none(stated, tmp_path):
    soundfile.write(path := tmp_path / "crashed.wav", dry(), 16_000, "PCM_16")
    data, size = path.read_bytes(), stated.to_bytes(4, "little")
    path.write_bytes(data[:4] + size + data[8:40] + size + data[44:-1001])
    audio, notes = read_with_notes(path)
    assert_whole(audio, less=501)
    assert not notes


def test_a_copy_that_was_cut_short_is_called_so(tmp_path):
    soundfile.write(path := tmp_path / "copy.wav", dry(), 16_000, "PCM_16")
    path.write_bytes(path.read_bytes()[:-32_000])
    audio, notes = read_with_notes(path)
    assert_whole(audio, less=16_000)
    assert "its end is missing" in notes


@pytest.mark.parametrize("samples", [0, 16_000])
def test_a_flac_with_no_length_or_an_old_one(samples, tmp_path):
    soundfile.write(path := tmp_path / "piped.flac", dry(), 16_000)
    data = path.read_bytes()
    path.write_bytes(data[:22] + samples.to_bytes(4, "big") + bytes(16) + data[42:])
    audio, notes = read_with_notes(path)
    assert_whole(audio)
    assert ("piped.flac does not have the length" in notes) == bool(samples)


@pytest.mark.parametrize("tag", [b"id3 " + (9000).to_bytes(4, "little"), b"ID3\x04\0\0\0\0"])
def test_tags_after_the_samples_are_not_audio(tag, tmp_path):
    soundfile.write(path := tmp_path / "tagged.wav", dry(), 16_000, "PCM_16")
    path.write_bytes(path.read_bytes() + tag + b"\x7f" * 9000)
    assert_whole(read_with_notes(path)[0])
    assert_whole(read_with_notes(piped(path))[0])
