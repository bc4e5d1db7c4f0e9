"""Turns OpenAI's Whisper files into a faster-whisper folder in 8 bits, without torch.

It runs as a program, with the new folder as its argument and the old on standard input.
"""

import json
import os
import shutil
import sys
from pathlib import Path
from typing import Any

import numpy as np
from ctranslate2.specs import WhisperSpec
from safetensors import safe_open
from tokenizers import Tokenizer

_TIMESTAMP_S = 0.02  # the step of Whisper's time tokens: one frame of its encoder


class _Weights:
    """Fills the parts of CTranslate2's description of the network."""

    def __init__(self, file: Any) -> None:
        self._file, self._names = file, {*file.keys()}

    def __getitem__(self, key: str) -> Any:
        return self._file.get_tensor(f"model.{key}")

    def linear(self, into: Any, *keys: str) -> None:
        """Several side by side. Attention's keys have no bias."""
        weights = [self[f"{key}.weight"] for key in keys]
        biases = [
            self[f"{key}.bias"] if f"model.{key}.bias" in self._names else 0 * weight[:, 0]
            for key, weight in zip(keys, weights, strict=True)
        ]
        into.weight, into.bias = np.concatenate(weights), np.concatenate(biases)

    def norm(self, into: Any, key: str) -> None:
        into.gamma, into.beta = self[f"{key}.weight"], self[f"{key}.bias"]

    def attention(self, into: Any, key: str, *groups: str) -> None:
        """`groups` are the letters of the projections that CTranslate2 keeps together."""
        for part, group in zip(into.linear, [*groups, ["out"]], strict=True):
            self.linear(part, *(f"{key}.{each}_proj" for each in group))
        self.norm(into.layer_norm, f"{key}_layer_norm")

    def stack(self, into: Any, side: str) -> None:
        into.position_encodings.encodings = self[f"{side}.embed_positions.weight"]
        self.norm(into.layer_norm, f"{side}.layer_norm")
        for number, layer in enumerate(into.layer):
            key = f"{side}.layers.{number}"
            self.attention(layer.self_attention, f"{key}.self_attn", "qkv")
            if side == "decoder":
                self.attention(layer.attention, f"{key}.encoder_attn", "q", "kv")
            self.linear(layer.ffn.linear_0, f"{key}.fc1")
            self.linear(layer.ffn.linear_1, f"{key}.fc2")
            self.norm(layer.ffn.layer_norm, f"{key}.final_layer_norm")


def convert(originals: Path, folder: Path) -> None:
    config, generation = (
        json.loads((originals / name).read_bytes())
        for name in ("config.json", "generation_config.json")
    )
    sides, sizes = ("encoder", "decoder"), ("layers", "attention_heads")
    spec = WhisperSpec(*(config[f"{side}_{size}"] for side in sides for size in sizes))
    with safe_open(originals / "model.safetensors", "numpy") as file:
        weights = _Weights(file)
        weights.stack(spec.encoder, "encoder")
        weights.stack(spec.decoder, "decoder")
        weights.linear(spec.encoder.conv1, "encoder.conv1")
        weights.linear(spec.encoder.conv2, "encoder.conv2")
        embeddings = weights["decoder.embed_tokens.weight"]
        spec.decoder.embeddings.weight = spec.decoder.projection.weight = embeddings

    ids = Tokenizer.from_file(str(originals / "tokenizer.json")).get_vocab()
    times = (f"<|{n * _TIMESTAMP_S:.2f}|>" for n in range(config["vocab_size"] - len(ids)))
    spec.register_vocabulary([*sorted(ids, key=ids.__getitem__), *times])
    spec.config.suppress_ids = generation["suppress_tokens"]
    spec.config.suppress_ids_begin = generation["begin_suppress_tokens"]
    spec.config.alignment_heads = generation["alignment_heads"]
    spec.config.lang_ids = sorted(generation.get("lang_to_id", {}).values())
    spec.validate()
    spec.optimize("int8")
    spec.save(str(folder))
    shutil.copyfile(originals / "tokenizer.json", folder / "tokenizer.json")
    bands = {"feature_size": config["num_mel_bins"]}
    (folder / "preprocessor_config.json").write_text(json.dumps(bands))


if __name__ == "__main__":
    convert(Path(os.fsdecode(sys.stdin.buffer.read())), Path(sys.argv[1]))
