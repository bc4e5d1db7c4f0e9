"""Moonshine's attention decoder: the next piece of text, from the encoder's output."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from micpick_dsp.types import Features
from micpick_models import assets
from micpick_models.cache import built_once, run_apart
from micpick_models.networks.runtime import open_session

START, END = 1, 2  # the tokens that begin and end a text in Moonshine's vocabulary
TOKENS = 32_000
"""Those beyond are special."""
# The trained decoder's shape. Of each head's width, ROTATED values carry the position.
LAYERS, HEADS, HEAD_WIDTH, ROTATED = 6, 8, 36, 32
LISTENING, STEP, EMBEDDING = "listening.onnx", "step.onnx", "embedding.npy"
PAST, HEARD = (
    [f"{kind} {part} {layer}" for layer in range(LAYERS) for part in ("keys", "values")]
    for kind in ("past", "heard")
)
# Rotary position embedding with the base 10,000, which the decoder was trained with.
_RADIANS_A_TOKEN = np.pad(10 ** (-(np.arange(ROTATED) // 2) / 4), (0, HEAD_WIDTH - ROTATED))
_SIGNS = np.tile(np.array([-1, 1], np.float32), HEAD_WIDTH // 2)
_HIDDEN = np.float32(-1e9)  # added to a masked token's score, so that softmax gives it nothing


def ensure_built(folder: Path | None = None) -> Path:
    """The decoder's weights in `decoder_graph`'s form, made at their first use."""
    original = assets.moonshine_file(assets.DECODER, folder)
    builder = "micpick_models.networks.decoder_graph"
    return built_once("decoder-1", lambda target: run_apart(builder, target, original.read_bytes()))


class AttentionDecoder:
    """`pieces` are the bytes of each token; those that begin a word begin with a space."""

    def __init__(self, folder: Path | None = None) -> None:
        built = ensure_built(folder)
        self.listening, self.step = open_session(built / LISTENING), open_session(built / STEP)
        self.embedding = np.asarray(np.load(built / EMBEDDING, mmap_mode="r"))
        pieces = _read_pieces(assets.moonshine_file(assets.TOKENIZER, folder))
        self.pieces = [
            piece.replace("\u2581".encode(), b" ") if token > END else b""
            for token, piece in enumerate(pieces)
        ]


class Texts:
    """Several texts of one utterance, each of which grows by a token a step."""

    def __init__(self, decoder: AttentionDecoder, encodings: Sequence[Features]) -> None:
        """The (frames, WIDTH) encodings vote on each token."""
        self._decoder, self._voters, self._position = decoder, len(encodings), 0
        heard = decoder.listening.run(None, {"encoded": np.stack(encodings)})
        self._inputs = dict(zip(HEARD, heard, strict=True))
        self._inputs |= dict.fromkeys(PAST, np.zeros((self._voters, HEADS, 0, HEAD_WIDTH), "f4"))
        self._own = np.zeros((1, 0), bool)
        """(texts, tokens) which of all the tokens that were tried belong to each text."""

    def step(self, parents: Sequence[int], tokens: Sequence[int]) -> Features:
        """Add each token to a text of the step before; the first step has [0] and [START].

        Returns:
            (texts, TOKENS) log probabilities of what comes next.
        """
        self._own = np.hstack([self._own[parents], np.eye(len(tokens), dtype=bool)])
        embedded = self._decoder.embedding[None, tokens].astype(np.float32)
        angles = (self._position * _RADIANS_A_TOKEN).astype(np.float32)
        self._position += 1
        self._inputs |= {
            "embedded": embedded.repeat(self._voters, axis=0),
            "cosines": np.cos(angles),
            "sines": np.sin(angles) * _SIGNS,
            "mask": ~self._own * _HIDDEN,
        }
        logps, *present = self._decoder.step.run(None, self._inputs)
        self._inputs.update(zip(PAST, present, strict=True))
        return np.asarray(logps)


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
