"""Against a hub of the test's own, which has a Whisper of one thin layer."""

import hashlib
import json
import os
import resource
import subprocess
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from safetensors.numpy import save

from programs import free_port, micpick

WIDTH, TOKENS, COMMIT = 16, 51_865, "a" * 40
FETCH = """
import sys, time
time.sleep = lambda seconds: None  # the hub's client waits between its attempts
from micpick_models.errors import ModelError
from micpick_models.recognizers import whisper_download
try:
    print(whisper_download.fetched(sys.argv[1]))
except ModelError as error:
    sys.exit(str(error))
"""


@pytest.fixture(scope="module")
def originals(tiny):
    shapes = {"encoder.conv1": (WIDTH, 80, 3), "encoder.conv2": (WIDTH, WIDTH, 3)}
    for side, attentions in (
        ("encoder", ["self_attn"]),
        ("decoder", ["self_attn", "encoder_attn"]),
    ):
        layer = f"{side}.layers.0"
        shapes |= {
            f"{layer}.{a}.{p}_proj": (WIDTH, WIDTH) for a in attentions for p in (*"qkv", "out")
        }
        shapes |= {f"{layer}.{each}_layer_norm": (WIDTH,) for each in (*attentions, "final")}
        shapes |= {f"{layer}.fc{n}": (WIDTH, WIDTH) for n in (1, 2)} | {
            f"{side}.layer_norm": (WIDTH,)
        }
    named = {f"{name}.weight": shape for name, shape in shapes.items()}
    named |= {f"{name}.bias": shape[:1] for name, shape in shapes.items() if "k_proj" not in name}
    for name, rows in (
        ("encoder.embed_positions", 1500),
        ("decoder.embed_positions", 448),
        ("decoder.embed_tokens", TOKENS),
    ):
        named[f"{name}.weight"] = rows, WIDTH
    rng = np.random.default_rng(0)
    sizes = {
        f"{side}_{size}": 1
        for side in ("encoder", "decoder")
        for size in ("layers", "attention_heads")
    }
    generation = {"suppress_tokens": [], "begin_suppress_tokens": [], "alignment_heads": [[0, 0]]}
    return {
        "model.safetensors": save(
            {f"model.{n}": rng.standard_normal(s, "f4") for n, s in named.items()}
        ),
        "config.json": json.dumps(sizes | {"vocab_size": TOKENS, "num_mel_bins": 80}).encode(),
        "generation_config.json": json.dumps(generation).encode(),
        "tokenizer.json": (tiny / "tokenizer.json").read_bytes(),
    }


class Hub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        files = next((own for name, own in self.server.models.items() if name in self.path), None)
        tags = {name: hashlib.sha1(data).hexdigest() for name, data in (files or {}).items()}
        info = {"id": "any", "sha": COMMIT, "siblings": [{"rfilename": name} for name in tags]}
        tree = [{"type": "file", "path": n, "size": len(files[n]), "oid": tags[n]} for n in tags]
        name = self.path.rpartition("/")[2]
        body = (
            files[name]
            if name in tags
            else json.dumps(tree if "/tree/" in self.path else info).encode()
        )
        self.send_response(403 if files is None else 200)
        self.send_header("X-Repo-Commit", COMMIT)
        self.send_header("ETag", tags.get(name, COMMIT))
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return body[: len(body) // 2] if name == self.server.cut_off else body

    def do_GET(self):
        with suppress(OSError):
            self.wfile.write(self.do_HEAD())

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(originals, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.models, server.cut_off = {"openai/whisper-small": originals}, None
        server.env = {
            "HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "HF_HOME": str(tmp_path / "hub"),
            "MICPICK_CACHE_DIR": str(tmp_path / "cache"),
        }
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.shutdown()


def offline(hub):
    return hub.env | {"HF_ENDPOINT": f"http://127.0.0.1:{free_port()}"}


def fetch(name, env, most_bytes=resource.RLIM_INFINITY):
    return subprocess.run(
        [sys.executable, "-B", "-c", FETCH, name],
        env=os.environ | env,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes,) * 2),
    )


def test_a_failed_download_says_what_to_do_and_leaves_nothing_that_looks_whole(hub, tmp_path):
    name, folder = "openai/whisper-small", tmp_path / "cache/openai--whisper-small"
    assert "prepare --quality best` on another" in fetch(name, offline(hub)).stderr
    assert "free some space" in fetch(name, hub.env, 3_000_000).stderr
    hub.cut_off = "model.safetensors"
    assert "check the connection and try again" in fetch(name, hub.env).stderr
    assert "check the name" in fetch("openai/whisper-smol", hub.env).stderr
    assert not any(path.name in ("model.bin", folder.name) for path in folder.parent.rglob("*"))

    hub.cut_off = None
    assert fetch(name, hub.env).stdout.strip() == str(folder)
    assert list(folder.parent.rglob("*.safetensors")) == []
    (folder / "vocabulary.json").unlink()
    assert "downloading" in fetch("small", hub.env).stderr  # which this hub has only from OpenAI
    assert (folder / "vocabulary.json").exists()


def test_prepare_fetches_the_reviser_for_a_machine_that_will_be_offline(hub, tmp_path, recognizer):
    from micpick_models.cache import cache_dir

    (cache := tmp_path / "cache").mkdir()
    for built in cache_dir().iterdir():
        if built.is_dir() and "whisper" not in built.name:
            (cache / built.name).symlink_to(built)
    first, again = (micpick("prepare", "--quality", "best", env=e) for e in (hub.env, offline(hub)))
    assert ("downloading" in first.stderr, again.stderr) == (True, "")
    assert "openai/whisper-small is ready" in again.stdout


def test_a_model_of_faster_whisper_is_downloaded_once(hub, tiny):
    hub.models["ours/tiny"] = {path.name: path.read_bytes() for path in tiny.iterdir()}
    first, again = (fetch("ours/tiny", env) for env in (hub.env, offline(hub)))
    assert ("downloading" in first.stderr, again.stderr) == (True, "")
    assert first.stdout == again.stdout != ""
