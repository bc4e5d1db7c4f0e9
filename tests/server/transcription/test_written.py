import pytest

from micpick_client.schemas import Utterance, Word
from micpick_server.speakers.embeddings import Embedding
from micpick_server.transcription.written import Late, Written


def line(start, text, channel="a"):
    """A word a second."""
    words = [
        Word(word=word, start=start + n, end=start + n + 0.9, confidence=0.9)
        for n, word in enumerate(text.split())
    ]
    span = {"start": start, "end": start + len(words)}
    return Utterance(id=f"u{start * 100:08}", channel=channel, text=text, words=words, **span)


@pytest.fixture
def written():
    restored = Written()
    restored.restore(10, [line(10, "one two three four")])
    return restored


@pytest.mark.parametrize(
    ("turn", "late", "rest"),
    [
        (line(7, "before that"), None, None),
        (line(10, "won too tree for"), None, None),
        (line(12, "free four five six"), None, "five six"),
        (line(11, "two three for five", "b"), None, "five"),
        (line(12, "someone else interrupts", "b"), None, "someone else interrupts"),
        (line(13, "heard afar", "b"), Late(shared=True), "afar"),
        (line(11, "another sure voice", "b"), Late(shared=True), "another sure voice"),
        (line(7, "nobody else heard one two", "b"), Late(shared=False), "nobody else heard"),
        (line(14, "four more"), None, "four more"),
    ],
)
def test_only_what_has_no_line_yet_is_left(written, turn, late, rest):
    left = written.rest_of(turn, late)
    assert (left and left.text) == rest
    if left:
        assert (left.start, left.end) == pytest.approx(
            (left.words[0].start, left.words[-1].end), abs=0.11
        )


def test_the_rest_of_a_turn_does_not_take_the_id_of_its_first_part(written):
    assert written.rest_of(line(10, "one two three four five"), None).id == "u00001001"


def test_late_words_replace_those_of_a_line_that_were_less_sure(written):
    written.add([doubtful := line(20, "won too tree for")])
    for word in doubtful.words[1:3]:
        word.confidence = 0.3
    (mended,) = written.mend(line(21, "two three", "b"), Late(shared=True))
    assert (mended.id, mended.text) == (doubtful.id, "won two three for")
    assert written.mend(line(10, "won too tree four", "b"), Late(shared=True)) == []


def test_a_line_takes_the_voice_of_a_late_turn_that_is_surer_of_it(written):
    written.add([doubtful := line(20, "won two three")])
    doubtful.words[0].confidence = 0.2
    late = line(10, "one two three four a b c d e f one two three", "b")
    voice = Embedding(network="n", seconds=12, voiceprint=b"", spoken=(10, 22.9))
    found = written.clearer_voices(late, Late(shared=True), [voice])
    assert {name: each.spoken for name, each in found.items()} == {doubtful.id: (20, 22.9)}
