import numpy as np
import pytest
import soxr

from micpick_dsp.talkers.duplicates import one_signal
from support import scene

TURN = slice(12_000, 76_000)


@pytest.mark.parametrize(
    "copied",
    [
        lambda x: x / -100,
        lambda x: np.roll(x, 2500),
        lambda x: np.convolve(x, [0.5, 0.3, 0.1], "same"),
        lambda x: soxr.resample(x, 16_000, 16_000 * (1 + 90e-6)),
        lambda x: x + np.random.default_rng(0).normal(0, x.std() / 100, len(x)),
    ],
    ids=["inverted", "late", "filtered", "another clock", "own noise"],
)
def test_a_copy_is_known_whatever_a_mixer_or_a_second_card_does_to_it(copied):
    assert one_signal(scene()[0, TURN], copied(scene()[0])[TURN].astype(np.float32))


def test_other_microphones_of_the_room_and_silence_are_no_copies():
    first, *others = scene()[:, TURN]
    assert not any(one_signal(first, other) for other in [*others, 0 * first])
