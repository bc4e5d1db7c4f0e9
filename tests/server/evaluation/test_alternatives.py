from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein

from micpick_client.schemas import Utterance
from micpick_server.evaluation.alternatives import nearest_reading, parse
from micpick_server.evaluation.attribution import who_said_what
from micpick_server.evaluation.references import ReferenceTurn
from micpick_server.evaluation.scoring import group

MARKED = "(uh) I { cannot / can not / can't } go { there / @ }"


@pytest.mark.parametrize(
    ("heard", "errors", "words"),
    [
        ("Uh, I cannot go there.", 0, 5),
        ("I can not go", 0, 5),
        ("I can't go", 0, 4),
        ("um I can't go", 1, 4),
        ("", 3, 4),
    ],
)
def test_what_nist_allows_is_no_error(heard, errors, words):
    turn = ReferenceTurn(start=0, end=3, text=MARKED, speaker="a").as_nist_reads_it()
    (only,) = group([turn], [(0, 3)])
    assert (only.errors([heard]), only.counted([heard])) == (errors, words)
    utterance = Utterance(id="u", start=0, end=3, channel="1", text=heard, speaker="S1")
    assert who_said_what([turn], [utterance]) == pytest.approx(100 * errors / words)


WORDS = st.lists(st.sampled_from("abc"), max_size=2).map(" ".join)


@settings(max_examples=150, derandomize=True)
@given(st.lists(st.lists(WORDS, min_size=1, max_size=3), max_size=4), st.text("abc", max_size=6))
def test_the_nearest_reading_is_the_best_of_all(slots, heard):
    marked = " ".join(f"({s[0]})" if len(s) == 1 else f"{{{' / '.join(s)}}}" for s in slots)
    options = [o for s in slots for o in ([(w, "") for w in s[0].split()] if len(s) == 1 else [s])]
    readings = [" ".join(words).split() for words in product(*options)]
    said, _ = nearest_reading(parse(marked), [*heard])
    assert said in readings
    assert Levenshtein.distance(said, [*heard]) == min(
        Levenshtein.distance(reading, [*heard]) for reading in readings
    )


@pytest.mark.parametrize("text", ["{ a / b", "a } b {", "(a", "a) (b"])
def test_a_mark_without_its_partner_is_refused(text):
    with pytest.raises(ValueError, match="no partner"):
        parse(text)
