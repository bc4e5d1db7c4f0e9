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


def refusal(status, message, **more):
    return status, {"error": {"message": message, "type": "invalid_request_error", **more}}


def after_whisper(form):
    """OpenAI once `whisper-1` has ended, where `mine` is a proxy's name for its successor."""
    if form["model"] not in (b"gpt-transcribe", b"mine"):
        return refusal(404, "No such model", code="model_not_found")
    if form["response_format"] != b"json":
        return refusal(400, "'verbose_json' is not for this model", param="response_format")
    return refusal(400, "Use 'languages'", param="language") if "language" in form else "oui"


def without_times(form):
    return "oui" if form["response_format"] == b"json" else 400


@pytest.mark.parametrize(
    ("model", "answer", "refused", "field"),
    [
        ("", "oui", 0, "language"),
        ("", after_whisper, 1, "languages[]"),
        ("gpt-transcribe", after_whisper, 0, "languages[]"),
        ("mine", after_whisper, 2, "languages[]"),
        ("", without_times, 1, "language"),
    ],
)
def test_what_an_endpoint_takes_is_learned_once(model, answer, refused, field, endpoint):
    endpoint.answer, remote = answer, Remote(Endpoint(endpoint.url, model, 30, 0))
    for _ in range(3):
        assert [word.text for word in remote.recognize(dry(), "fr", ())] == ["oui"]
    assert len(endpoint.forms) == refused + 3
    assert endpoint.forms[-1][field] == b"fr"


def test_a_refused_turn_costs_neither_the_times_nor_the_model_that_was_named(endpoint):
    endpoint.answer, remote = "oui", Remote(Endpoint(endpoint.url, "whisper-1", 30, 0))
    remote.recognize(dry(), "fr", ())
    for endpoint.answer in (refusal(400, "Audio file is too short"), after_whisper):
        with pytest.raises(ModelError, match="status 40"):
            remote.recognize(dry(), "fr", ())
    asked_for = [(form["model"], form["response_format"]) for form in endpoint.forms]
    assert asked_for == [(b"whisper-1", b"verbose_json")] * 3


def test_a_first_text_from_it_is_guarded_too(endpoint, recognizer):
    said = {"word": "Hope.", "start": 0.5, "end": 3.3}, {"word": "Bye!", "start": 9, "end": 9.5}
    endpoint.answer = {"text": "Hope. Bye!", "words": said}
    (line,) = transcribe(dry()[None], recognizer, remote={"url": endpoint.url})
    assert (line["text"], line["applied"]) == ("Hope.", ["remote"])
