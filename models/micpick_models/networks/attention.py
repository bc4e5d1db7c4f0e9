"""Moonshine's attention decoder: the next piece of text, from the encoder's output."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from micpick_dsp.types import Features
from micpick_models import assets
from micpick_models.networks.runtime import open_session

START, END = 1, 2
_FIRST_SPECIAL = 32_000
_HEADS, _HEAD_WIDTH = 8, 36


class AttentionDecoder:
    """`pieces` are the bytes of each token; those that begin a word begin with a space."""

    def __init__(self, folder: Path | None = None) -> None:
        self.session = open_session(assets.moonshine_file(assets.DECODER, folder))
        pieces = _read_pieces(assets.moonshine_file(assets.TOKENIZER, folder))
        self.pieces = [
            piece.replace("\u2581".encode(), b" ") if token > END else b""
            for token, piece in enumerate(pieces)
        ]
        self.past_names = [
            output.name.replace("present", "past_key_values")
            for output in self.session.get_outputs()[1:]
        ]


class Texts:
    """Several texts of one utterance, each of which grows by a token a step."""

    def __init__(self, decoder: AttentionDecoder, encodings: Sequence[Features]) -> None:
        """The (frames, WIDTH) encodings vote on each token."""
        self._decoder, self._encoded = decoder, np.stack(encodings)
        self._own: dict[str, Features] = {}
        self._heard: dict[int, dict[str, Features]] = {}

    def step(self, parents: Sequence[int], tokens: Sequence[int]) -> Features:
        """Add each token to a text of the step before; the first step has [0] and [START].

        Returns:
            (texts, tokens) log probabilities of what comes next.
        """
        names, voters, first = self._decoder.past_names, len(self._encoded), not self._own
        rows = (np.array(parents)[:, None] * voters + np.arange(voters)).ravel()
        if first:
            past = dict.fromkeys(names, np.zeros((voters, _HEADS, 0, _HEAD_WIDTH), np.float32))
        else:
            past = {name: values[rows] for name, values in self._own.items()}
            past |= self._heard_by(len(tokens))
        inputs = {
            "input_ids": np.repeat(np.array(tokens, np.int64), voters)[:, None],
            "use_cache_branch": np.array([not first]),
            "encoder_hidden_states": self._encoded,
            # The mask is over samples, not frames. A single one is broadcast: nothing is masked.
            "encoder_attention_mask": np.ones((len(rows), 1), np.int64),
        }
        logits, *present = self._decoder.session.run(None, past | inputs)
        kept = dict(zip(names, present, strict=True))
        self._own = {name: kept.pop(name) for name in names if ".decoder." in name}
        if first:  # the keys and values of the encoder's frames come with this step only
            self._heard[1] = kept
        scores = logits[:, -1, :_FIRST_SPECIAL].reshape(len(tokens), voters, -1).mean(axis=1)
        scores -= scores.max(axis=1, keepdims=True)
        return np.asarray(scores - np.log(np.exp(scores).sum(axis=1, keepdims=True)))

    def _heard_by(self, texts: int) -> dict[str, Features]:
        if len(self._encoded) == 1:  # it is broadcast
            return self._heard[1]
        if texts not in self._heard:
            self._heard[texts] = {
                n: np.tile(v, (texts, 1, 1, 1)) for n, v in self._heard[1].items()
            }
        return self._heard[texts]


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
