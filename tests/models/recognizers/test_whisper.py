"""With OpenAI's smallest model, which is fetched from the Hugging Face hub and converted once."""

import hashlib
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import soundfile

from micpick_dsp import simulate
from micpick_models.errors import ModelError
from micpick_models.recognizers import whisper
from micpick_models.recognizers.interface import Options
from programs import micpick, receive
from support import FRENCH, TEXTS, assert_heard, dry, interrupted, scene, synthetic, wer


@pytest.fixture(scope="session")
def tiny(pytestconfig):
    if not (folder := pytestconfig.cache.mkdir("whisper") / "tiny").is_dir():
        pytest.importorskip("torch", reason="converting Whisper needs the `train` extra")
        from ctranslate2.converters import TransformersConverter

        converter = TransformersConverter("openai/whisper-tiny", copy_files=["tokenizer.json"])
        try:
            converter.convert(draft := folder.with_suffix(".part"), quantization="int8", force=True)
        except OSError as error:
            stop = pytest.fail if os.environ.get("MICPICK_TESTS_NEED_ALL") else pytest.skip
            stop(f"cannot fetch Whisper: {error}")
        draft.rename(folder)
    return folder


@pytest.fixture
def hub(tiny):
    """Serves the model under any name, as the Hugging Face hub would."""
    files, commit = {path.name: path.read_bytes() for path in tiny.iterdir()}, "a" * 40
    tags = {name: hashlib.sha1(data).hexdigest() for name, data in files.items()}
    info = {"id": "any", "sha": commit, "siblings": [{"rfilename": name} for name in files]}
    tree = [{"type": "file", "path": n, "size": len(files[n]), "oid": tags[n]} for n in files]

    class Hub(BaseHTTPRequestHandler):
        def do_HEAD(self):
            name = self.path.rpartition("/")[2]
            body = files.get(name) or json.dumps(tree if "/tree/" in self.path else info).encode()
            self.send_response(200)
            self.send_header("X-Repo-Commit", commit)
            self.send_header("ETag", tags.get(name, commit))
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return body

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

    with HTTPServer(("127.0.0.1", 0), Hub) as server:
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


def text(words):
    return " ".join(word.text for word in words)


def test_whisper_writes_timed_words_and_none_for_noise(tiny, recognizer, rng):
    options = Options(model=str(tiny))
    words = whisper.write(recognizer.decode(np.pad(dry(), (0, 100_000))), (), options)
    assert wer(TEXTS[1], text(words)) < 0.1
    assert (words[0].start_s, words[-1].end_s) == pytest.approx((0.5, 3.4), abs=0.25)
    for noise in (simulate.fan, simulate.typing, simulate.clinks):
        assert whisper.write(recognizer.decode(noise(rng, 48_000)), (), options) == []


def test_a_named_model_is_downloaded_once_and_writes_separated_turns(hub, tmp_path):
    soundfile.write(path := tmp_path / "talk.wav", interrupted().T, 16_000)
    env = {"HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}", "HF_HUB_CACHE": str(tmp_path)}
    command = "transcribe", path, "--whisper-model", "ours/tiny", "--format", "json"
    first = micpick(*command, env=env)
    assert "downloading" in first.stderr
    utterances = json.loads(first.stdout)["utterances"]
    assert_heard(utterances, TEXTS[:2])
    assert all(u["speaker"] and "separation" in u["applied"] for u in utterances)
    hub.shutdown()
    hub.server_close()
    assert "downloading" not in micpick(*command, env=env).stderr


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
        whisper.prepare(Options(language, model.format(tiny=tiny)))


@pytest.mark.parametrize("command", [("transcribe", "{file}"), ("serve", "--port", "0")])
def test_a_missing_extra_says_what_to_install(command, scene_file, tmp_path):
    (tmp_path / "faster_whisper.py").write_text("raise ImportError('not here')")
    env = {"PYTHONPATH": str(tmp_path), "MICPICK_DATA_DIR": str(tmp_path)}
    arguments = [part.format(file=scene_file) for part in command]
    done = micpick(*arguments, "--recognizer", "whisper", env=env, ok=False)
    assert "micpick[whisper]" in done.stderr
