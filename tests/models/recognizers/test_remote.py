import math

import pytest

from micpick_models.errors import ModelError
from micpick_models.recognizers.interface import Endpoint
from micpick_models.recognizers.remote import Remote
from support import dry, transcribe


def asked(endpoint, language="fr", hints=()):
    return Remote(Endpoint(endpoint.url, "m", 30, 1, "secret")).recognize(dry(), language, hints)


@pytest.mark.parametrize(
    ("text", "timed", "expected"),
    [
        ("Oui, c'est « bon » !", "oui c est bon", [("Oui,", 0), ("c'est", 1), ("« bon » !", 3)]),
        ("今日は、晴れ。", "今日 は 晴れ", [("今日", 0), ("は、", 1), ("晴れ。", 2)]),
    ],
)
def test_words_take_their_spelling_from_the_text(text, timed, expected, endpoint):
    words = [{"word": word, "start": n, "end": n + 1} for n, word in enumerate(timed.split())]
    endpoint.answer = {"text": text, "words": words}
    assert [(word.text, word.start_s) for word in asked(endpoint)] == expected


def test_it_is_sent_the_language_the_hints_and_the_key(endpoint):
    endpoint.answer = "no times"
    assert [math.isnan(word.start_s) for word in asked(endpoint, "de", ["Ada", "Bo"])] == [True] * 2
    (form,) = endpoint.forms
    assert (form["language"], form["prompt"], form["key"]) == (b"de", b"Ada, Bo", "Bearer secret")
    endpoint.answer = 503
    with pytest.raises(ModelError, match=r"127\.0\.0\.1 failed \(status 503\)"):
        asked(endpoint)
    assert len(endpoint.forms) == 3


def test_a_first_text_from_it_is_guarded_too(endpoint, recognizer):
    said = {"word": "Hope.", "start": 0.5, "end": 3.3}, {"word": "Bye!", "start": 9, "end": 9.5}
    endpoint.answer = {"text": "Hope. Bye!", "words": said}
    (line,) = transcribe(dry()[None], recognizer, remote={"url": endpoint.url})
    assert (line["text"], line["applied"]) == ("Hope.", ["remote"])
