import numpy as np

from micpick_dsp.talkers.voices import voice_changes


def heard(*parts):
    return np.hstack([np.repeat([[v in voices] for v in "abc"], n, axis=1) for voices, n in parts])


def test_a_change_lies_in_the_gap_or_the_overlap():
    voices = heard(("a", 200), ("", 20), ("b", 150), ("ab", 50), ("a", 150))
    assert voice_changes(voices) == [(200, 220), (370, 420)]


def test_a_moment_of_another_voice_is_no_change():
    assert voice_changes(heard(("a", 200), ("b", 30), ("a", 200), ("ab", 200), ("c", 30))) == []
