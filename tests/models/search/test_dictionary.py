from micpick_models import assets
from micpick_models.search.dictionary import Dictionary


def test_it_has_what_a_plain_reading_of_the_file_has():
    plain = {}
    for line in assets.dictionary_file().read_text().splitlines():
        word, _, phones = line.rstrip().partition(" ")
        plain.setdefault(word.partition("(")[0], []).append(phones)
    dictionary = Dictionary(assets.dictionary_file())
    assert [*dictionary] == [*plain]
    assert [word for word in plain if dictionary[word] != "|".join(plain[word])] == []
    for stranger in ("", "zzzzzzzz", "meetin", "read(2)", "a AH", "\ud800", "é"):
        assert stranger not in dictionary
