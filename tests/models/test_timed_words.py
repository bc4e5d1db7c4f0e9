import pytest

from micpick_models.timed_words import TimedWord, whole_words


@pytest.mark.parametrize(
    ("pieces", "words"),
    [
        (" c|'est| peut|-|être| vrai| ?", ["c'est", "peut-être", "vrai ?"]),
        (" ¿|Qué|?| 3|.|5|%", ["¿Qué?", "3.5%"]),
        (" -| Yes|.| -| No|.", ["Yes.", "No."]),
        ("今|日|は|3|時|。", ["今", "日", "は3時。"]),
        (" नम|स्|ते| द|ो|स्त", ["नमस्ते", "दोस्त"]),
    ],
)
def test_pieces_are_joined_as_the_text_is_spelled(pieces, words):
    found = whole_words(TimedWord(text, n, n + 1, 1) for n, text in enumerate(pieces.split("|")))
    assert [word.text for word in found] == words
