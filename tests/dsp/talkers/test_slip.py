import numpy as np
import pytest

from micpick_dsp.talkers.onsets import BIN_HZ, HOPS
from micpick_dsp.talkers.slip import slip_s

EARS = [0, 1, 2, 3]


def noise(rng, *shape):
    return rng.normal(size=(len(BIN_HZ), *shape, 2)) @ [1, 1j]


def piece(rng, place, late_s=(0, 0, 0, 0)):
    heard = place * np.exp(-2j * np.pi * np.outer(BIN_HZ, late_s))
    onsets = heard[..., None] * noise(rng, 1, 2 * HOPS) + 0.4 * noise(rng, 4, 2 * HOPS)
    return onsets.astype(np.complex64)


@pytest.fixture
def room():
    rng = np.random.default_rng(0)
    places = [noise(rng, 4) for _ in range(3)]
    return rng, places, [piece(rng, place) for place in places * 8]


@pytest.mark.parametrize("ears", [EARS, [0, 2]])
def test_a_device_that_has_slipped_is_found_at_any_known_place(room, ears):
    rng, places, earlier = room
    for place in places:
        found = slip_s(piece(rng, place, [0, 0, 40e-6, 0]), earlier, ears)
        assert found - found[0] == pytest.approx(40e-6 * np.equal(ears, 2), abs=5e-6)


def test_a_new_place_or_a_lean_is_no_slip(room):
    rng, places, earlier = room
    assert not slip_s(piece(rng, noise(rng, 4)), earlier, EARS).any()
    assert not slip_s(piece(rng, places[0], [0, 4e-4, -3e-4, 8e-4]), earlier, EARS).any()


def test_a_silent_device_has_not_slipped(room):
    rng, places, earlier = room
    onsets = piece(rng, places[0])
    onsets[:, 1] = 0
    assert slip_s(onsets, earlier, EARS) == pytest.approx(0, abs=5e-6)
