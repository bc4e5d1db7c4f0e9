from itertools import pairwise

import pytest
import srt
import webvtt
from hypothesis import given, settings
from hypothesis import strategies as st

from micpick_client.schemas import Utterance, Word
from micpick_server.exports import EXPORTS, Page

SPEECH = (
    "We looked at the figures for the third quarter, and they are better than any of us expected. "
    "Sales in the north rose by a fifth. Nobody can say why, although the new shop may have helped."
)


def said(text, start=0, speaker="S1", pace_s=0.33, timed=True, pauses=None):
    words, at = [], start + 0.3
    for word in text.split():
        words.append(Word(word=word, start=at, end=at + pace_s * 0.9, confidence=1))
        at += pace_s + (pauses or {}).get(word, 0)
    fields = {"text": text, "words": words * timed, "speaker": speaker}
    return Utterance(id="u", start=start, end=at + 0.2, channel="1", **fields)


def cues(*utterances, labelled=False):
    text = EXPORTS["srt"].whole(utterances, Page("", labelled=labelled)).decode()
    found = [(c.start.total_seconds(), c.end.total_seconds(), c.content) for c in srt.parse(text)]
    for start, end, content in found:
        assert 0 < end - start <= 7.001
        assert len(lines := content.split("\n")) <= 2
        assert max(map(len, lines)) <= 42
    assert all(one[1] <= following[0] for one, following in pairwise(found))
    return found


def test_a_monologue_breaks_at_its_punctuation_and_each_cue_starts_with_its_word():
    utterance = said(SPEECH, 100)
    found = cues(utterance)
    assert [content for _, _, content in found] == [
        "We looked at the figures\nfor the third quarter,",
        "and they are better\nthan any of us expected.",
        "Sales in the north rose by a fifth.",
        "Nobody can say why,\nalthough the new shop may have helped.",
    ]
    starts = [utterance.words[n].start for n in (0, 9, 18, 26)]
    assert [start for start, _, _ in found] == pytest.approx(starts, abs=0.001)


def test_text_with_no_punctuation_breaks_at_pauses():
    plain = SPEECH.lower().replace(",", "").replace(".", "")
    found = cues(said(plain, pauses={"quarter": 0.4, "expected": 0.4, "why": 0.4}))
    assert [text.split()[-1] for _, _, text in found] == ["quarter", "expected", "why", "helped"]


def test_a_short_answer_stays_long_enough_to_be_read():
    assert cues(said("No.")) == [(0.3, 1.3, "No.")]
    quick = cues(said("Ready?"), said("Yes.", 0.4, "S2"), said("Then let us begin.", 3))
    assert [text for _, _, text in quick] == ["- Ready?\n- Yes.", "Then let us begin."]


def test_two_who_talk_at_once_have_a_line_each():
    talk = said(SPEECH), said("That is not what the auditors told me last week.", 2, "S2")
    found = cues(*talk, labelled=True)
    lines = [line for _, _, text in found for line in text.split("\n")]
    theirs = " ".join(line[4:] for line in lines if line.startswith("S2: "))
    assert theirs == talk[1].text
    assert min(end - start for start, end, _ in found) >= 1
    captions = webvtt.from_string(EXPORTS["vtt"].whole(talk, Page("", labelled=True)).decode())
    assert any(c.raw_text.count("<v ") == 2 and c.text.count("- ") == 2 for c in captions)


@pytest.mark.parametrize("text", [SPEECH, "\u4f1a\u8b70\u3092\u59cb\u3081\u307e\u3059\u3002" * 20])
def test_text_without_word_times_is_shared_out(text):
    found = cues(said(text, timed=False).model_copy(update={"end": 15}))
    assert "".join("".join(c for _, _, c in found).split()) == text.replace(" ", "")
    assert (found[0][0], found[-1][1]) == pytest.approx((0, 15), abs=1)


def test_timed_words_that_lack_the_punctuation_still_time_the_text():
    bare = said(SPEECH.replace(",", "").replace(".", ""))
    assert cues(bare.model_copy(update={"text": SPEECH})) == cues(said(SPEECH))


def test_cues_are_given_out_once_settled_and_are_the_same():
    talk, export, page = [said(SPEECH, 13.2 * n) for n in range(6)], EXPORTS["srt"], Page("")
    early = "".join(export.item(u, page) + export.until(page, u.end) for u in talk)
    assert early.count("-->") > 10
    assert early + export.until(page, 90) == export.whole(talk, Page("")).decode()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(
            st.lists(st.text("ab,.", min_size=1, max_size=50), min_size=1, max_size=12),
            st.floats(0, 20),
            st.sampled_from(["S1", "S2", "S3", None, "X" * 64]),
            st.sampled_from([0, 0.1, 0.4, 9]),
            st.booleans(),
        ),
        max_size=5,
    ),
    st.booleans(),
)
def test_any_talk_gives_cues_within_the_limits_and_loses_no_letter(turns, labelled):
    talk = [said(" ".join(words), *rest) for words, *rest in turns]
    written = "".join(text for _, _, text in cues(*talk, labelled=labelled))
    assert [*map(written.count, "ab")] == [sum(u.text.count(c) for u in talk) for c in "ab"]


def test_each_of_two_keeps_their_row_from_cue_to_cue():
    found = cues(said(SPEECH, 1, pace_s=0.27), said(SPEECH, 0, "S2", 0.41), labelled=True)
    both = [[row[:2] for row in text.split("\n")] for _, _, text in found if text.count(": ") == 2]
    assert len(both) > 3 and both == [both[0]] * len(both)


def test_the_last_cue_ends_within_the_file():
    text = EXPORTS["srt"].whole([said("No.")], Page("", end_s=0.8)).decode()
    assert [cue.end.total_seconds() for cue in srt.parse(text)] == [0.8]
