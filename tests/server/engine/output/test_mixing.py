import numpy as np
import pytest
import soxr
from scipy import signal

from micpick_client.schemas import Controls
from micpick_dsp import simulate
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from support import dry, gains_db, interrupted, level_db, play, scene, stream, switches, tracks

HALF_S = 8000


def mixed(audio, chunk=8000, **settings):
    return stream(play(audio, chunk, output_mode="mix", **settings))


def mixing(**settings):
    room = Room(RoomSettings(output_mode="mix", **settings), 8)
    room.output.rates = {16_000}
    return room


def in_turn(*gains):
    """One talker after the other, a second and a half apart."""
    return np.concatenate([np.pad(dry(n % 3) * g, HALF_S) for n, g in enumerate(gains)])


@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_it_is_under_50_ms_late_and_in_the_end_whole(rate):
    (room := mixing()).output.rates, given = {rate}, 0
    device = room.join("all", ["1", "2", "3", "4"], rate)
    audio = soxr.resample(scene(1).T, 16_000, rate).T
    for start in range(0, audio.shape[1], block := rate // 50):
        room.push(device, audio[:, start : start + block])
        given += len(stream(room.take()))
        assert min(start + block, audio.shape[1]) - given <= 0.035 * rate
    room.leave(device)
    assert given + len(stream(room.take())) == audio.shape[1]


@pytest.mark.parametrize("chunk", [137, 16_000])
def test_the_size_of_chunks_changes_nothing(chunk):
    np.testing.assert_array_equal(mixed(interrupted(), chunk), mixed(interrupted()))


def test_each_talker_is_on_their_own_microphone_from_the_first_word():
    products = play(scene(), output_mode="mix")
    assert [channel for _, channel in switches(products)][-3:] == ["1", "2", "3"]
    for row, start_s in ((1, 5.9), (2, 10.3)):
        parts = gains_db(stream(products), scene(), start_s, start_s + 0.4)
        assert (parts + level_db(scene()[:, int(start_s * 16_000) :][:, :6400])).argmax() == row


def test_two_who_talk_at_once_are_equally_loud():
    audio = tracks(1, 0, 2, noise=3e-5)[::2] * np.float32([[4], [0.3]])
    parts = gains_db(mixed(audio), audio, 3, 4.5) + level_db(audio[:, 48_000:72_000])
    assert parts == pytest.approx([-24, -24], abs=4)


def test_one_talker_on_two_microphones_gives_no_comb_filter(rng):
    talk = in_turn(1, 1)
    audio = np.array([talk, np.roll(talk, 24)]) + rng.normal(0, 2e-4, (2, len(talk)))
    hz, heard = signal.welch(mixed(audio), 16_000, nperseg=512)
    response_db = 10 * np.log10(heard / signal.welch(talk, 16_000, nperseg=512)[1])
    assert np.ptp(response_db[(hz > 200) & (hz < 4000)]) < 4


def test_talkers_are_equally_loud_over_a_steady_noise_however_many_microphones_hear_it(rng):
    talk, found = in_turn(0.5, 1.4, 0.5, 1.4), []
    ends = np.cumsum([len(dry(n % 3)) + 2 * HALF_S for n in range(4)])
    for count in (2, 8):
        noise = np.array([simulate.fan(np.random.default_rng(0), len(talk))] * count) * 5e-4
        noise = np.array([np.roll(each, 9000 * row) for row, each in enumerate(noise)])
        out = mixed(np.array([np.roll(talk, 7 * row) for row in range(count)]) + noise)
        pauses = [level_db(out[end - 3000 : end]) for end in ends]
        turns = [level_db(out[end - 48_000 : end - 12_000]) for end in ends]
        assert np.ptp(turns) < 4
        assert np.ptp(pauses[1:]) < 3  # the first is before the second talker is known
        found.append(np.mean(pauses))
    assert found[1] < found[0] + 1


def test_a_shout_is_limited_and_not_clipped():
    audio = in_turn(0.05, 4)[None]
    out = mixed(audio)
    assert np.abs(out).max() == pytest.approx(0.85, abs=0.06)


def test_a_room_in_which_nobody_talks_is_not_turned_up(rng):
    noise = np.array([simulate.fan(rng, 160_000) for _ in range(3)]) * 0.003
    assert level_db(mixed(noise)) == pytest.approx(level_db(noise[0]), abs=1.5)


@pytest.mark.parametrize("mode", ["instant", "lookahead", "mix"])
def test_an_excluded_or_muted_track_is_never_heard(mode):
    audio = tracks(1, 2, 3)
    room = Room(RoomSettings(output_mode=mode, output_exclude=["1"]), 8)
    room.control("3", Controls(muted=True))
    out = stream(play(audio, room=room))
    assert not out[:31_000].any()
    assert not out[-40_000:].any()
    first, second, third = gains_db(out, audio, 3.2, 4.5)
    assert max(first, third) < -25 < -6 < second


def test_a_pinned_microphone_is_the_only_one():
    (room := mixing()).control("4", Controls(pinned=True))
    out = stream(play(scene(), room=room))
    for start_s in np.arange(1, 13, 0.5):
        *others, pinned = gains_db(out, scene(), start_s, start_s + 0.5)
        assert max(others) < pinned - 15


def test_the_talker_stays_heard_when_devices_come_and_go():
    room, audio = mixing(), scene(1)
    near, far = (room.join(name, [name], 16_000, aligned=True) for name in ("near", "far"))
    for start in range(0, audio.shape[1], 1600):
        if start == 40_000:
            room.leave(near)
        if start == 56_000:
            late = room.join("late", ["late"], 16_000, aligned=True)
        for device, row in [(near, 0)] * (start < 40_000) + [(far, 3)]:
            room.push(device, audio[row : row + 1, start : start + 1600])
        if start >= 56_000:
            room.push(late, audio[1:2, start : start + 1600])
    out = stream(room.take())
    assert level_db(out[48_000:72_000]) == pytest.approx(level_db(out[20_000:40_000]), abs=6)
