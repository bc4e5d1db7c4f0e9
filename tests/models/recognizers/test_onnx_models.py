"""Against onnx-asr itself, with a model that has one sentence to say."""

import json

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from micpick_models.errors import ModelError
from micpick_models.recognizers.loading import load
from support import dry, transcribe

SAID = "IT WAS THE SPRING OF HOPE, IT WAS THE WINTER OF DESPAIR."
TOKENS = [piece for word in SAID.split() for piece in (f"\u2581{word[:3]}", word[3:]) if piece]
STEP_S = 0.08


@pytest.fixture
def folder(tmp_path):
    """A CTC model of NeMo's kind, which says a token every other step from 0.48 s on."""
    logps = np.full((1, 400, len(TOKENS) + 1), -9, np.float32)
    logps[..., -1] = -1
    for number in range(len(TOKENS)):
        logps[0, 6 + 2 * number, number] = -0.1
    graph = helper.make_graph(
        [helper.make_node("Identity", ["table"], ["logprobs"])],
        "one sentence",
        [
            helper.make_tensor_value_info(
                "audio_signal", TensorProto.FLOAT, ["batch", 80, "frames"]
            ),
            helper.make_tensor_value_info("length", TensorProto.INT64, ["batch"]),
        ],
        [helper.make_tensor_value_info("logprobs", TensorProto.FLOAT, logps.shape)],
        [numpy_helper.from_array(logps, "table")],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    onnx.save(model, tmp_path / "model.onnx")
    lines = (f"{token} {number}\n" for number, token in enumerate([*TOKENS, "<blk>"]))
    (tmp_path / "vocab.txt").write_text("".join(lines), "utf-8")
    (tmp_path / "config.json").write_text(json.dumps({"model_type": "nemo-conformer-ctc"}))
    return tmp_path


@pytest.mark.parametrize("file", ["model.onnx", "model.int8.onnx"])
def test_its_tokens_become_timed_words(file, folder):
    (folder / "model.onnx").rename(folder / file)
    words = load(str(folder)).recognize(dry(), "en", ["ignored"])
    assert [word.text for word in words] == SAID.split()
    assert (words[3].start_s, words[3].end_s) == pytest.approx((12 * STEP_S, 16 * STEP_S))
    assert words[3].confidence == pytest.approx(np.exp(-0.1))


def test_it_revises_a_recording(folder, recognizer):
    (line,) = transcribe(np.pad(dry(), 8000)[None], recognizer, reviser=str(folder))
    assert (line["text"], line["revised_by"]) == (SAID, "machine")


def test_a_wrong_name_or_folder_is_explained(folder):
    with pytest.raises(ModelError, match=r"has no model .*nemo-parakeet-tdt-0\.6b-v2"):
        load("nemo-parakeet")
    (folder / "config.json").unlink()
    with pytest.raises(ModelError, match=r"needs a config\.json"):
        load(str(folder))
