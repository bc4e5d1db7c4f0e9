import numpy as np
import pytest
import soundfile
import soxr

from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.plan import rank
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.errors import InputError
from micpick_server.sources.files import AudioFile
from micpick_server.sources.recordings import Recordings
from support import MICROPHONES, scene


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
