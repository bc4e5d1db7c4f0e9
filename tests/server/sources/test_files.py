import av
import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import correlate

from media import read, read_with_notes
from micpick_server.errors import InputError
from micpick_server.sources.files import AudioFile
from support import SHARED, dry, needs_shared


def likeness(audio):
    return correlate(audio, dry()).max() / np.linalg.norm(audio) / np.linalg.norm(dry())


@pytest.mark.parametrize(
    ("container", "subtype", "rate"),
    [
        *(
            ("WAV", subtype, 44_100)
            for subtype in ("PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW")
        ),
        ("WAVEX", "PCM_24", 96_000),
        ("RF64", "PCM_16", 11_025),
        ("FLAC", "PCM_16", 192_000),
        ("MP3", "MPEG_LAYER_III", 44_100),
        ("OGG", "VORBIS", 22_050),
        ("OGG", "OPUS", 48_000),
    ],
)
def test_the_content_decides_how_a_file_is_read(container, subtype, rate, tmp_path):
    path = tmp_path / "réunion 1.m3u8"
    soundfile.write(path, soxr.resample(dry(), 16_000, rate), rate, subtype, format=container)
    assert likeness(read(path)[0]) > 0.95


@pytest.mark.parametrize(
    ("container", "codec"), [("ipod", "aac"), ("webm", "libopus"), ("mp4", "aac")]
)
def test_audio_is_taken_from_media_files(container, codec, tmp_path):
    with av.open(str(tmp_path / "media.wav"), "w", container) as file:
        video = file.add_stream("mpeg4", 1, width=32, height=32) if container == "mp4" else None
        stream = file.add_stream(codec, 48_000, layout="mono")
        frame = av.AudioFrame.from_ndarray(
            soxr.resample(dry(), 16_000, 48_000)[None], "fltp", "mono"
        )
        frame.sample_rate = 48_000
        file.mux([*stream.encode(frame), *stream.encode(None)])
        if video:
            file.mux([*video.encode(av.VideoFrame(32, 32, "yuv420p")), *video.encode(None)])
    assert likeness(read(tmp_path / "media.wav")[0]) > 0.95


def test_a_flac_cut_short_gives_what_it_has_and_a_warning(tmp_path):
    soundfile.write(path := tmp_path / "cut.flac", dry(), 16_000)
    path.write_bytes(path.read_bytes()[:-25_000])
    audio, notes = read_with_notes(path)
    assert 16_000 < audio.shape[1] < len(dry())
    assert "cut.flac does not have the length that its header gives" in notes


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "does not exist"),
        (b"", "is empty"),
        (b"Minutes of the meeting\n" * 50, "not audio"),
        (b"ffconcat version 1.0\nfile other.wav\n", "not audio"),
    ],
)
def test_what_is_not_audio_is_refused_by_name(content, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("other.wav", dry(), 16_000)
    if content is not None:
        (tmp_path / "bad.mp3").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.mp3 .*{cause}"):
        AudioFile(tmp_path / "bad.mp3")


@needs_shared
def test_public_test_files_are_read_or_refused_by_name():
    refused = set()
    for path in (SHARED / "data/formats").glob("*/*.*"):
        try:
            assert np.isfinite(read(path)).all()
        except InputError as error:
            assert path.name in str(error)
            refused.add(path.name)
    broken = ("LICENSE", "_empty", "no-data", "incomplete-chunk", "36bit", "45bit", "53bit")
    assert len(refused) == len(broken)
    assert all(any(part in name for name in refused) for part in broken)
