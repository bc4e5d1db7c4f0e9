import logging

import av
import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import correlate

from micpick_dsp.pcm import Resampler
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.plan import rank
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.errors import InputError
from micpick_server.sources.files import AudioFile
from micpick_server.sources.recordings import Recordings
from support import MICROPHONES, SHARED, dry, needs_shared, scene


def read(path):
    file = AudioFile(path)
    return Resampler(file.rate, file.channels)(np.hstack(list(file.blocks())), last=True)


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


@pytest.mark.parametrize("stated", [0, 32_000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wav_with_a_wrong_length_is_read_to_its_end(stated, tmp_path):
    soundfile.write(path := tmp_path / "crashed.wav", dry(), 16_000, "PCM_16")
    data, size = path.read_bytes(), stated.to_bytes(4, "little")
    path.write_bytes(data[:4] + size + data[8:40] + size + data[44:-1001])
    assert read(path).shape == (1, len(dry()) - 501)


def test_tags_after_the_samples_are_not_audio(tmp_path):
    soundfile.write(path := tmp_path / "tagged.wav", dry(), 16_000, "PCM_16")
    path.write_bytes(path.read_bytes() + b"id3 " + (9000).to_bytes(4, "little") + b"\x7f" * 9000)
    assert read(path).shape == (1, len(dry()))


def test_a_flac_cut_short_gives_what_it_has_and_a_warning(tmp_path, caplog):
    soundfile.write(path := tmp_path / "cut.flac", dry(), 16_000)
    path.write_bytes(path.read_bytes()[:-15_000])
    with caplog.at_level(logging.WARNING):
        assert 16_000 < read(path).shape[1] < len(dry())
    assert "cut.flac is damaged after" in caplog.text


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


def test_one_file_a_device_started_a_minute_apart(tmp_path, rng):
    audio = np.hstack([scene()[:, ::-1], rng.normal(0, 0.002, (4, 700_000)), scene()])
    files = []
    for name, row, rate, late_s in zip(
        MICROPHONES, audio, (44_100, 8000, 48_000, 16_000), (59, 0, 31.7, 5), strict=True
    ):
        soundfile.write(
            path := tmp_path / f"{name}.flac",
            soxr.resample(row[int(late_s * 16_000) :], 16_000, rate),
            rate,
        )
        files.append(AudioFile(path))
    recordings = Recordings(files)
    assert [track.start_s for track in recordings.tracks] == pytest.approx(
        [59, 0, 31.7, 5], abs=0.04
    )
    late = [
        rank(excerpt)[0][0].channel
        for excerpt in recordings.play(Room(RoomSettings(), 8))
        if isinstance(excerpt, Excerpt) and excerpt.start_s > 58
    ]
    assert (late[0], late[2], len(late)) == ("laptop", "tablet", 3)


def test_channels_are_named_after_their_files(tmp_path):
    def names(*files, only=None):
        for name, channels in files:
            soundfile.write(tmp_path / name, scene(1)[:channels].T, 16_000)
        tracks = Recordings([AudioFile(tmp_path / name) for name, _ in files], only).tracks
        return [channel for track in tracks for channel in track.channels]

    assert names(("all.wav", 2)) == ["1", "2"]
    assert names(("desk.wav", 2), ("cafe\u0301 1.wav", 1)) == ["desk:1", "desk:2", "café 1"]
    assert names(("a.wav", 1), ("a.flac", 1)) == ["a.wav", "a.flac"]
    assert names(("desk.wav", 2), ("a.wav", 1), only="desk:2") == ["desk:2"]
    with pytest.raises(InputError, match="the channels are 1, 2"):
        names(("all.wav", 2), only="3")
