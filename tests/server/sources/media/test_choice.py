import pytest

from media import Stream, found_at_s, piped, sound, write
from micpick_server.errors import InputError
from micpick_server.sources.opening import InputOptions, open_audio
from micpick_server.sources.recordings import Recordings
from support import dry

DEFAULT, DUB, FOR_THE_BLIND = 0x1, 0x2, 0x100


def chosen(path, **reading):
    """Which of the turns each device has, their names, and the notes."""
    recordings = Recordings(open_audio([path], InputOptions(**reading)))
    lengths = [sound(track.file).shape[1] for track in recordings.tracks]
    turns = [min(range(3), key=lambda turn: abs(len(dry(turn)) - n)) for n in lengths]
    return turns, [track.name for track in recordings.tracks], "\n".join(recordings.notes)


@pytest.mark.parametrize("container", ["matroska", "mp4", "mpegts", "ogg"])
@pytest.mark.parametrize("through_a_pipe", [False, True])
def test_every_stream_is_a_device(container, through_a_pipe, tmp_path):
    path = write(tmp_path / "screen.x", container, Stream({0: dry(0)}), Stream({0: dry(1)}))
    found = chosen(piped(path) if through_a_pipe else path)
    assert found == ([0, 1], ["screen-1", "screen-2"], "")


@pytest.mark.parametrize("container", ["matroska", "mp4", "mpegts"])
@pytest.mark.parametrize("through_a_pipe", [False, True])
def test_a_stream_that_starts_late_keeps_its_place(container, through_a_pipe, tmp_path):
    path = write(tmp_path / "a", container, Stream({0: dry(0), 25: dry(2)}), Stream({20: dry(1)}))
    _, late = open_audio([piped(path) if through_a_pipe else path], InputOptions())
    assert found_at_s(sound(late)[0], dry(1)[4000:-4000]) == pytest.approx(20.25, abs=0.06)


def test_titles_name_the_devices(tmp_path):
    streams = Stream({0: dry(0)}, {"title": "Mic/Aux"}), Stream({0: dry(1)}, {"title": "Call"})
    assert chosen(write(tmp_path / "a", "matroska", *streams))[1] == ["a-Mic Aux", "a-Call"]


@pytest.mark.parametrize(
    ("tags", "disposition", "why"),
    [
        ({"language": "fra"}, DEFAULT, "in another language (fra)"),
        ({}, DUB, "a dub"),
        ({"language": "eng"}, FOR_THE_BLIND, "a description"),
        ({"title": "Audio Description"}, 0, "an alternative by its title"),
    ],
)
def test_alternatives_are_left_out_unless_asked_for(tags, disposition, why, tmp_path):
    streams = Stream({0: dry(0)}, tags, disposition), Stream({0: dry(1)}, {"language": "eng"})
    turns, names, notes = chosen(path := write(tmp_path / "film", "matroska", *streams))
    assert (turns, names) == ([1], ["film"])
    assert f"since it is {why}; `--streams 1`" in notes
    assert chosen(path, streams="1")[::2] == ([0], "")
    assert chosen(path, streams="all")[::2] == ([0, 1], "")
    with pytest.raises(InputError, match="has 2 audio streams, so no 3"):
        chosen(path, streams="1,3")
