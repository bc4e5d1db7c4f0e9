"""Moonshine's attention decoder: cased, punctuated text from the encoder's output."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from micpick_dsp.types import Features
from micpick_models import assets
from micpick_models.networks.runtime import open_session

_START, _END = 1, 2
_FIRST_SPECIAL = 32_000
_HEADS, _HEAD_WIDTH = 8, 36
_WORD_MARK = "\u2581".encode()


@dataclass(frozen=True)
class Reading:
    """Words as written, the log probability of each, and the mean over all tokens."""

    words: tuple[str, ...]
    word_logps: tuple[float, ...]
    mean_logp: float


class AttentionDecoder:
    def __init__(self, folder: Path | None = None) -> None:
        self._session = open_session(assets.moonshine_file(assets.DECODER, folder))
        self._pieces = _read_pieces(assets.moonshine_file(assets.TOKENIZER, folder))
        self._past_names = [
            output.name.replace("present", "past_key_values")
            for output in self._session.get_outputs()[1:]
        ]

    def __call__(self, encodings: Sequence[Features], most_tokens: int) -> Reading:
        """Decode greedily. The (frames, WIDTH) encodings of one utterance vote on each token."""
        encoded = np.stack(encodings)
        empty = np.zeros((len(encoded), _HEADS, 0, _HEAD_WIDTH), np.float32)
        inputs: dict[str, object] = {
            **dict.fromkeys(self._past_names, empty),
            "encoder_hidden_states": encoded,
            # The mask is over samples, not frames. A single one is broadcast: nothing is masked.
            "encoder_attention_mask": np.ones((len(encoded), 1), np.int64),
        }
        tokens, logps = [_START], []
        for step in range(most_tokens):
            inputs["input_ids"] = np.full((len(encoded), 1), tokens[-1], np.int64)
            inputs["use_cache_branch"] = np.array([step > 0])
            logits, *present = self._session.run(None, inputs)
            for name, values in zip(self._past_names, present, strict=True):
                # The keys and values of the encoder's frames come with the first step only.
                if step == 0 or ".decoder." in name:
                    inputs[name] = values
            scores = logits[:, -1, :_FIRST_SPECIAL].mean(axis=0)
            token = int(scores.argmax())
            logps.append(-float(np.log(np.exp(scores - scores[token]).sum())))
            if token == _END:
                break
            tokens.append(token)
        return self._reading(tokens[1:], logps)

    def _reading(self, tokens: list[int], logps: list[float]) -> Reading:
        words: list[bytes] = []
        word_logps: list[float] = []
        for token, logp in zip(tokens, logps, strict=False):
            piece = self._pieces[token] if token > _END else b""
            if not words or piece.startswith(_WORD_MARK):
                words.append(b"")
                word_logps.append(0.0)
            words[-1] += piece.replace(_WORD_MARK, b"")
            # Doubt about a comma is no doubt about the word.
            word_logps[-1] += logp * any(chr(byte).isalnum() for byte in piece if byte < 128)
        texts = ["".join(word.decode(errors="ignore").split()) for word in words]
        kept = [index for index, text in enumerate(texts) if text]
        return Reading(
            tuple(texts[i] for i in kept), tuple(word_logps[i] for i in kept), float(np.mean(logps))
        )


def _read_pieces(path: Path) -> list[bytes]:
    """Each token's bytes follow its length, which takes a second byte from 128 on."""
    data, at, pieces = path.read_bytes(), 0, []
    while at < len(data):
        length, at = data[at], at + 1
        if length >= 128:
            length, at = length - 128 + 128 * data[at], at + 1
        pieces.append(data[at : at + length])
        at += length
    return pieces
