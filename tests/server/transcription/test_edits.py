from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from made_up import line
from micpick_server.errors import InputError
from micpick_server.transcription.edits import as_line, replaced, retimed

texts = st.lists(
    st.sampled_from(["we", "We", "met,", "met", "Ada", "a", "-", "today."]), max_size=9
)


def times(text, edited):
    return {w.word: (w.start, w.end, w.confidence) for w in retimed(line(0, text), edited)}


def test_words_that_stay_keep_their_time_and_new_ones_take_that_of_the_old():
    assert times("we met aid a today", "we met Ada today") == {
        "we": (0, 0.4, 0.8),
        "met": (0.5, 0.9, 0.8),
        "Ada": (1, 1.9, 1),
        "today": (2, 2.4, 0.8),
    }
    assert times("um we met", "we met") == {"we": (0.5, 0.9, 0.8), "met": (1, 1.4, 0.8)}
    assert times("we met", "we met") == {"we": (0, 0.4, 1), "met": (0.5, 0.9, 1)}


@given(texts, texts)
def test_any_edit_leaves_each_word_a_time_of_its_own_within_the_line(before, after):
    old = line(1, " ".join(before), end=10 + len(before) / 2 + 0.1)
    words = retimed(old, " ".join(after))
    assert [word.word for word in words] == after
    assert all(old.start <= word.start < word.end <= old.end for word in words)
    assert all(one.end <= other.start for one, other in pairwise(words))


@pytest.mark.parametrize(
    ("text", "old", "new", "expected"),
    [
        ("Ask ann, ANN and Anna.", "Ann", "Anne", "Ask Anne, Anne and Anna."),
        ("It is Jon\u2019s.", "jon", "John", "It is John\u2019s."),
        ("Don, don't.", "don", "Dawn", "Dawn, don't."),
        ("Cube cuddle is up.", "cube cuddle", "kubectl", "Kubectl is up."),
        ("In c++ or cpp.", "c++", r"\1 $&", r"In \1 $& or cpp."),
        ("明天见小名吧", "小名", "小明", "明天见小明吧"),
    ],
)
def test_only_whole_words_are_replaced(text, old, new, expected):
    assert replaced(text, old, new) == expected


def test_what_is_pasted_becomes_one_line():
    assert as_line(" a\r\nb\0\ud800 e\u0301 ") == "a b é"
    with pytest.raises(InputError, match="at most 4000 characters"):
        as_line("a" * 4001)
