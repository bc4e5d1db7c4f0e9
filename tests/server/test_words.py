import pytest

from micpick_client.schemas import Word
from micpick_server.words import bare, text_of


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (["Ça", "va", "bien."], "Ça va bien."),
        (["会議", "を", "始めます。", "OK", "です"], "会議を始めます。 OK です"),
        (["회의를", "시작합니다"], "회의를 시작합니다"),
    ],
)
def test_words_are_joined_as_their_script_joins_them(words, text):
    assert text_of(Word(word=word, start=0, end=1, confidence=1) for word in words) == text


def test_words_of_any_script_are_told_apart():
    assert bare("Été,") == bare("ete")
    assert bare("да") != bare("нет")
