import numpy as np
import pytest

from media import Stream, found_at_s, piped, read, read_with_notes, write
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from micpick_server.sources.media.audio import Gap
from micpick_server.sources.media.timing import Placer
from micpick_server.sources.opening import InputOptions, open_audio
from micpick_server.sources.recordings import Recordings
from support import dry, spans


@pytest.mark.parametrize("container", ["webm", "matroska", "mp4", "mpegts", "ogg"])
def test_words_after_a_gap_keep_their_time(container, tmp_path):
    path = write(tmp_path / "a", container, Stream({0: dry(0), 12: dry(1), 17: dry(2)}))
    for audio in (read(path)[0], read(piped(path))[0]):
        times = [found_at_s(audio, dry(turn)[8000:-4000]) - 0.5 for turn in range(3)]
        assert times == pytest.approx([0, 12, 17], abs=0.06)


@pytest.mark.parametrize("container", ["webm", "mp4"])
def test_a_late_start_is_kept(container, tmp_path):
    audio = read(write(tmp_path / "a", container, Stream({7: dry()})))[0]
    assert found_at_s(audio, dry()[4000:-4000]) == pytest.approx(7.25, abs=0.06)


@pytest.mark.parametrize(("container", "start_s"), [("mpegts", 50), ("webm", 90_000)])
def test_a_broadcast_counts_from_its_first_packet(container, start_s, tmp_path):
    audio = read(write(tmp_path / "a", container, Stream({start_s: dry()})))[0]
    assert found_at_s(audio, dry()[4000:-4000]) == pytest.approx(0.25, abs=0.06)


def test_a_room_passes_over_a_gap_of_hours_without_listening_to_it(tmp_path):
    path = write(tmp_path / "a", "webm", Stream({0: dry(0), 36_000: dry(1)}))
    blocks = []
    products = Recordings(open_audio([path], InputOptions())).play(
        Room(RoomSettings(), 1), lambda: blocks.append(1)
    )
    (first, _), (second, _) = spans(list(products))
    assert (first, second) == pytest.approx((0.1, 36_000.1), abs=0.3)
    assert len(blocks) < 40


def test_an_absurd_jump_is_closed(tmp_path):
    audio, notes = read_with_notes(write(tmp_path / "a", "webm", Stream({0: dry(0), 1e8: dry(1)})))
    assert audio.shape[1] == pytest.approx(len(dry(0)) + len(dry(1)), abs=1000)
    assert "jumps by 27778 hours" in notes


def placed_s(stamps, levels=None):
    """The length of what tenths of a second with those timestamps come to, and of its gaps."""
    placer, rng = Placer(1000, 6, print), np.random.default_rng(0)
    levels = np.ones(len(stamps)) if levels is None else levels
    sounds = [level * rng.standard_normal((1, 100)) for level in levels]
    pieces = [p for pair in zip(sounds, stamps, strict=True) for p in placer.add(*pair)]
    gaps = [piece.seconds for piece in (*pieces, *placer.flush()) if isinstance(piece, Gap)]
    return placer.end_s, sum(gaps)


@pytest.mark.parametrize("wrong_s", [-20, 3, 5000])
def test_a_few_wrong_timestamps_move_nothing(wrong_s):
    stamps = np.arange(200) / 10
    stamps[50:90] += wrong_s
    assert placed_s(stamps) == pytest.approx((20, 0))


def test_jitter_and_a_clock_that_starts_again_cost_no_sound():
    stamps = np.tile(np.arange(100) / 10, 2) + np.random.default_rng(0).uniform(-0.04, 0.04, 200)
    assert placed_s(stamps) == pytest.approx((20, 0))


def test_a_fast_sound_card_is_held_to_the_timestamps():
    levels = np.where(np.arange(2000) % 30 < 25, 1, 0.01)
    assert placed_s(np.arange(2000) * 0.099, levels)[0] == pytest.approx(198, abs=0.2)


@pytest.mark.parametrize(("late_s", "until", "gap_s"), [(0.078, 51, 0), (0.1, 200, 0.1)])
def test_among_exact_timestamps_a_lost_packet_is_a_gap_and_a_change_of_block_size_is_not(
    late_s, until, gap_s
):
    stamps = np.arange(200) / 10
    stamps[50:until] += late_s
    assert placed_s(stamps)[1] == pytest.approx(gap_s)
