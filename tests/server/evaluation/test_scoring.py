import numpy as np

from micpick_server.evaluation.references import Turn
from micpick_server.evaluation.scoring import error_rate, group


def test_split_missed_and_invented_utterances_are_all_scored():
    turns = [Turn(start=0, end=4, text="a b c d"), Turn(start=5, end=6, text="missed it")]
    groups = group(turns, [(0, 2), (2, 4.2), (8, 9)])
    first, second = ["a b", "x x", "invented"], ["x x", "C, d.", ""]
    assert [each.errors(first) for each in groups] == [2, 2, 1]
    assert [each.least_errors([first, second]) for each in groups] == [0, 2, 0]
    assert error_rate(np.ones(50), np.full(50, 4.0)) == (25, 25, 25)
