import os

import numpy as np
import pytest
import soundfile

from micpick_server.store.recordings import RecordingFolder, RecordingWriter


def tone(hz, seconds=1):
    return np.sin(np.arange(16_000 * seconds) * np.float32(2 * np.pi * hz / 16_000)) / 10


def heard(folder):
    """The tones in each second."""
    seconds = soundfile.read(folder.sound("m"))[0].reshape(-1, 16_000)
    return [np.flatnonzero(abs(np.fft.rfft(each)) > 300).tolist() for each in seconds]


@pytest.mark.parametrize("stream_is_late", [False, True])
def test_a_turn_is_heard_from_its_winner_and_two_at_once_from_both(tmp_path, stream_is_late):
    writer = RecordingWriter(folder := RecordingFolder(tmp_path), "m")
    steps = [
        lambda: writer.stream(-16_000, tone(100, 6)),
        lambda: writer.turn(16_000, tone(200, 2) / 50, "a"),
        lambda: writer.turn(32_000, tone(300, 2), "b"),
    ]
    for step in steps[::-1] if stream_is_late else steps:
        step()
    assert heard(folder) == [[100], [200], [200, 300], [300], [100]]
    writer.close()


def test_it_goes_on_after_a_write_that_was_cut_short(tmp_path):
    writer = RecordingWriter(folder := RecordingFolder(tmp_path), "m")
    writer.stream(0, tone(100))
    for about in (b"whole", b"torn"):
        writer.keep(about, tone(200))
    writer.close()
    os.truncate(folder.turns("m"), folder.turns("m").stat().st_size - 9)
    assert folder.read_notes("m") == [b"whole"]
    writer = RecordingWriter(folder, "m")
    writer.stream(32_000, tone(300))
    writer.keep(b"later", tone(200, 2))
    writer.close()
    assert heard(folder) == [[100], [], [300]]
    turns = [(about, len(signal)) for about, signal in folder.read_turns("m")]
    assert turns == [(b"whole", 16_000), (b"later", 32_000)]


def test_space_is_left_for_the_transcript(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: (10**11, 0, 10**8))
    with pytest.raises(OSError, match="nearly full"):
        RecordingWriter(RecordingFolder(tmp_path), "m")
