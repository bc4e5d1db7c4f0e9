import numpy as np

from micpick_models.gaussian.chains import sounds_of
from micpick_models.gaussian.training.tying import tie, untied
from micpick_models.search.lexicon import states_of


def vowel_after(phone):
    return sounds_of("word", [states_of(f"{phone} AA")])[0][3]


def test_neighbours_that_sound_alike_share_a_state_with_those_never_heard(rng):
    units = np.repeat([*map(vowel_after, "MNST")], 300)
    frames = rng.normal(np.repeat([3, 3, 0, 0], 300)[:, None], 1, (1200, 2)).astype("f4")
    tying = tie(frames, units, untied().max() + 2)
    m, n, s, t = (tying[vowel_after(phone)] for phone in "MNST")
    assert m == n != s == t
    assert tying[vowel_after("NG")] == m
