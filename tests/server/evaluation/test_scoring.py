import numpy as np

from micpick_server.evaluation.references import ReferenceTurn
from micpick_server.evaluation.scoring import error_rate, group


def test_split_missed_and_invented_utterances_are_all_scored():
    turns = [
        ReferenceTurn(start=0, end=4, text="a b c d"),
        ReferenceTurn(start=5, end=6, text="missed it"),
    ]
    groups = group(turns, [(0, 2), (2, 4.2), (8, 9)])
    first, second = ["a b", "x x", "invented"], ["x x", "C, d.", ""]
    assert [each.errors(first) for each in groups] == [2, 2, 1]
    assert [each.least_errors([first, second]) for each in groups] == [0, 2, 0]
    assert error_rate(np.ones(50), np.full(50, 4.0)) == (25, 25, 25)


def test_talk_that_overlaps_is_scored_in_whatever_order_it_is_heard():
    turns = [
        ReferenceTurn(start=0, end=9, text="a b c d e f"),
        ReferenceTurn(start=1, end=3, text="x y"),
        ReferenceTurn(start=6, end=8, text="z"),
    ]
    (whole,) = group(turns, [(0.9, 3), (0, 4), (6, 8), (4, 9)])
    assert whole.errors(["x y", "a b c", "z", "d e f"]) == 0
    assert whole.errors(["x y", "a b c", "e z", "d e f"]) == 1
    assert whole.errors([""] * 4) == 9
    assert whole.least_errors([["x y", "", "z", ""], ["", "a b c", "", "d e"]]) == 1
