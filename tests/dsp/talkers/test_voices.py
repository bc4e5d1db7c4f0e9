import numpy as np

from micpick_dsp.talkers.voices import pauses, voice_changes


def heard(*parts):
    return np.hstack([np.repeat([[v in voices] for v in "abc"], n, axis=1) for voices, n in parts])


def test_a_change_lies_in_the_gap_or_the_overlap():
    voices = heard(("a", 200), ("", 20), ("b", 150), ("ab", 50), ("a", 150))
    assert voice_changes(voices) == [(200, 220), (370, 420)]


def test_a_moment_of_another_voice_is_no_change():
    assert voice_changes(heard(("a", 200), ("b", 30), ("a", 200), ("ab", 200), ("c", 30))) == []


def test_a_short_answer_is_a_change_if_a_gap_or_an_overlap_sets_it_off():
    assert voice_changes(heard(("a", 200), ("", 10), ("b", 50))) == [(200, 210)]
    assert voice_changes(heard(("a", 200), ("b", 50))) == []


def test_only_long_spans_with_no_voice_are_pauses():
    found = pauses(heard(("", 150), ("a", 100), ("", 60), ("b", 100), ("", 130)))
    assert [(span.start, span.stop) for span in found] == [(0, 150), (410, 540)]
