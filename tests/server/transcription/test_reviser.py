from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from micpick_client.schemas import Utterance, Word
from micpick_server.config.policy import Policy, checked_room
from micpick_server.jobs.job import Result, Rewritten
from micpick_server.transcription.lines import NOWHERE, Origin, TurnNote
from micpick_server.transcription.reviser import MOST_WAITING_S, Reviser

BEST = Policy(checked_room(quality="best"))


def words(text, start):
    return [
        Word(word=w, start=start + n, end=start + n + 0.8, confidence=1)
        for n, w in enumerate(text.split())
    ]


def add(reviser, start, seconds, cuts=(), origin=NOWHERE, rivals=()):
    """A turn with a line between each two `cuts`."""
    turn = Utterance(id=f"u{start}", start=start, end=start + seconds, channel="1")
    lines = [
        turn.model_copy(update={"id": f"u{a}", "start": a, "end": b}) for a, b in pairwise(cuts)
    ]
    note = TurnNote(turn=turn, follows=None, rivals=rivals)
    return reviser.add(note, lines, np.ones(int(seconds * 16_000), "f4"), origin)


@given(st.lists(st.tuples(st.floats(0.1, 29), st.sampled_from("aaab")), max_size=12))
def test_windows_hold_every_turn_once_within_one_meeting_and_thirty_seconds(turns):
    reviser, windows = Reviser(BEST), []
    for number, (seconds, meeting) in enumerate(turns):
        add(reviser, 30 * number, seconds, origin=Origin(meeting))
        windows += iter(lambda: reviser.next_window(even_short=False), None)
    windows += iter(lambda: reviser.next_window(even_short=True), None)
    assert [each.turn.start for window in windows for each in window] == [
        30 * n for n in range(len(turns))
    ]
    for window in windows:
        assert len({each.origin for each in window}) == 1
        assert reviser.job_for(window).audio.size / 16_000 + 0.3 * (len(window) - 1) <= 30


def test_it_skips_the_oldest_talk_rather_than_grow_and_says_which():
    reviser = Reviser(BEST)
    notices = [notice for number in range(34) for notice in add(reviser, 20 * number, 20)]
    assert reviser.waiting_s <= MOST_WAITING_S
    assert [(notice.code, "from 0.0 to 80.0 s" in notice.message) for notice in notices] == [
        ("revision-skipped", True)
    ]
    assert reviser.waiting[0].turn.start == 80


def test_words_go_to_the_lines_of_their_turn_and_none_comes_twice():
    reviser = Reviser(BEST)
    add(reviser, 0, 6, cuts=(0, 2, 4, 6))
    add(reviser, 5, 3, cuts=(5, 8), rivals=["u0"])
    add(reviser, 9, 2)
    add(reviser, 12, 2, cuts=(12, 14))
    heard = words("a b", 0) + words("c d", 4), words("d e", 5), words("late", 9)
    result = Result(turns=[*(Rewritten(words=each) for each in heard), None])
    *revisions, late = reviser.take(reviser.next_window(even_short=True), result)
    found = {each.event.utterance: each.event.text for each in revisions}
    assert found == {"u0": "a b", "u2": "", "u4": "c d", "u5": "e"}
    assert (late.utterance.id, late.utterance.text, late.utterance.revised_by) == (
        "u9",
        "late",
        "machine",
    )
