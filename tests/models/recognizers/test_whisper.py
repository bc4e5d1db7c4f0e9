"""With OpenAI's smallest model."""

import io
import json

import numpy as np
import pytest
import soundfile

from micpick_dsp import simulate
from micpick_models.errors import ModelError
from micpick_models.recognizers import whisper
from micpick_models.recognizers.loading import load
from micpick_models.recognizers.rewriting import Draft, rewrite
from programs import micpick, receive
from support import FRENCH, TEXTS, assert_heard, dry, interrupted, scene, synthetic, transcribe, wer


def text(words):
    return " ".join(word.text for word in words)


def test_whisper_writes_timed_words_and_none_for_noise(tiny, recognizer, rng):
    noises = (noise(rng, 48_000) for noise in (simulate.fan, simulate.typing, simulate.clinks))
    drafts = [Draft(recognizer.decode(x).first_pass) for x in (np.pad(dry(), (0, 90_000)), *noises)]
    words, *others = rewrite(load(str(tiny)), drafts, "en", ())
    assert (wer(TEXTS[1], text(words)) < 0.1, others) == (True, [[]] * 3)
    assert (words[0].start_s, words[-1].end_s) == pytest.approx((0.5, 3.4), abs=0.25)


def test_no_text_is_cut_off_at_the_limit_of_tokens(tiny, monkeypatch):
    """CTranslate2 halves the limit that it is given; and one that is reached must lose nothing."""
    monkeypatch.setattr(whisper, "_TOKENS_A_SECOND", 0)
    monkeypatch.setattr(whisper, "_SPARE_TOKENS", 22)
    assert wer(TEXTS[1], text(load(str(tiny)).recognize(dry(1), "en", ()))) < 0.1
    words = load(str(tiny)).recognize(np.hstack([dry(1), dry(2)]), "en", ())
    assert wer(" ".join(TEXTS[1:]), text(words)) < 0.1
    assert words[-1].end_s == pytest.approx(7.4, abs=0.4)


def test_a_hint_gives_a_name_its_spelling(tiny):
    said = synthetic("Please send the report to Katelynn today.", "en-us")
    plain, hinted = (text(load(str(tiny)).recognize(said, "en", h)) for h in ((), ["Katelynn"]))
    assert ("Katelynn" in plain, "Katelynn" in hinted) == (False, True)


def test_best_revises_separated_turns_and_keeps_their_speakers(tiny, recognizer):
    first, best = (
        transcribe(interrupted(), recognizer, reviser=each) for each in (None, str(tiny))
    )
    assert_heard(best, TEXTS[:2])
    assert [u.pop("revised_by") for u in best] == ["machine"] * 2
    assert [u | {"text": "", "words": []} for u in best] == [
        u | {"text": "", "words": []} for u in first
    ]


def test_best_needs_only_the_code_of_another_language(tiny, tmp_path):
    said = "Bonjour, c'est une bonne idée. C'est la maison de mon père, et c'est très bien."
    soundfile.write(path := tmp_path / "french.wav", synthetic(said, "fr"), 16_000)
    done = micpick("transcribe", path, "--reviser", tiny, "--language", "fr", "--format", "json")
    (line,) = json.loads(done.stdout)["utterances"]
    assert ("c'est" in line["text"].lower(), " '" in line["text"]) == (True, False)
    assert (line["speaker"], line["revised_by"], done.stderr) == ("S1", "machine", "")


def test_another_language_live_and_through_a_remote_recognizer(tiny, launch):
    rooms = {"paris": {"language": "fr"}, "any": {"language": "auto"}}
    server, speech = (
        launch("--whisper-model", tiny, config={"rooms": rooms}),
        synthetic(FRENCH, "fr"),
    )
    with server.socket("paris", "events") as events:
        heard = server.send("paris", np.stack([speech, speech / 2]))
        while (event := json.loads(events.recv()))["type"] != "utterance":
            assert event["type"] != "partial"
    assert wer(FRENCH, " ".join(utterance["text"] for utterance in heard)) < 0.6
    assert all(u["start"] <= w["start"] <= w["end"] <= u["end"] for u in heard for w in u["words"])
    assert "entropy" not in heard[0]["ranking"][0]["measures"]
    assert_heard(server.send("any", scene(1)), TEXTS[:1])
    with server.socket("london", "events") as events:
        server.send("london", np.tile(speech, 2)[None])
        assert "--language" in receive(events, "notice", code="not-english")["message"]

    soundfile.write(file := io.BytesIO(), dry(), 16_000, format="WAV")
    form = {"model": "any", "languages[]": ["fr", "en"]}
    answer = server.http.post(
        "/v1/audio/transcriptions", data=form, files={"file": file.getvalue()}
    )
    assert answer.json()["languages"] == [{"code": "en"}]

    remote = {"url": f"{server.url}/v1", "language": "fr", "timeout_s": 60}
    heard = launch(config={"defaults": {"remote": remote}}).send("r", speech[None])
    assert wer(FRENCH, " ".join(utterance["text"] for utterance in heard)) < 0.6


@pytest.mark.parametrize(
    ("model", "language", "says"),
    [
        ("smal", "en", "choose from .*small"),
        ("{tiny}/nowhere", "en", "is not a folder"),
        ("{tiny}/..", "en", "has no model.bin"),
        ("{tiny}", "xx", "does not know the language 'xx'"),
    ],
)
def test_a_wrong_model_or_language_is_named(model, language, says, tiny):
    with pytest.raises(ModelError, match=says):
        load(model.format(tiny=tiny)).recognize(dry(), language, ())


@pytest.mark.parametrize(
    "command",
    [
        ("transcribe", "{file}", "--recognizer", "whisper"),
        ("serve", "--port", "0", "--quality", "best"),
    ],
)
def test_a_missing_extra_says_what_to_install(command, scene_file, tmp_path):
    (tmp_path / "faster_whisper.py").write_text("raise ImportError('not here')")
    env = {"PYTHONPATH": str(tmp_path), "MICPICK_DATA_DIR": str(tmp_path)}
    arguments = [part.format(file=scene_file) for part in command]
    done = micpick(*arguments, env=env, ok=False)
    assert "micpick[whisper]" in done.stderr
