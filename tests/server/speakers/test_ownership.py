from micpick_client.schemas import Utterance, Word
from micpick_server.speakers.ownership import RepeatFilter


def said(name, start, text):
    """A word each half second."""
    words = [
        Word(word=word, start=start + n / 2, end=start + n / 2 + 0.4, confidence=1)
        for n, word in enumerate(text.split())
    ]
    return Utterance(id=name, start=start, end=words[-1].end, channel="1", text=text, words=words)


def second_of(first, second, follows=None, rivals=()):
    without_repeats = RepeatFilter()
    assert without_repeats(first, None, ()) == first
    return without_repeats(second, follows, rivals)


def test_one_voice_heard_twice_comes_once_with_its_mishearings():
    first, second = (
        said("a", 0, "it was the spring of hope"),
        said("b", 1.05, "The string of hope, it was"),
    )
    assert second_of(first, second, rivals=["a"]).text == "it was"
    assert second_of(first, second).text == "it was"


def test_a_word_that_leaks_takes_no_others_with_it():
    first, second = (
        said("a", 0, "it was the spring of hope"),
        said("b", 0, "we had the plan for hope"),
    )
    assert second_of(first, second, rivals=["a"]).text == "we had plan for"


def test_a_real_repetition_and_a_chorus_on_two_tracks_are_kept():
    first = said("a", 0, "thank you")
    assert second_of(first, said("b", 0.6, "thank you"), rivals=["a"]).text == "thank you"
    assert second_of(first, said("b", 0, "thank you")).text == "thank you"


def test_the_word_at_a_cut_is_the_first_parts_however_the_second_heard_it():
    rest = second_of(said("a", 0, "the season"), said("b", 0.5, "reason of light"), follows="a")
    assert (rest.text, rest.start) == ("of light", 0.9)
