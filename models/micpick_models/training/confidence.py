"""Fit the words' confidence to how often they are right."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from micpick_dsp.types import Flags, Scores
from micpick_models import confidence
from micpick_models.built_in import BuiltIn
from micpick_models.decoding import Decoding
from micpick_models.errors import CorpusError
from micpick_models.recognizers import hmm, two_pass
from micpick_models.training.data.features import Example
from micpick_models.training.scoring import right

_SCORED: dict[str, Callable[[Decoding], confidence.ScoredWords]] = {
    "two-pass": two_pass.scored,
    "hmm": hmm.scored,
}
# The ridge keeps weights finite where features are alike or a corpus is small. Newton's method
# converges well within so many rounds.
_RIDGE, _ROUNDS = 1.0, 25


def fit_confidence(examples: Sequence[Example], recognizer: BuiltIn, output: Path) -> None:
    rows: dict[str, list[tuple[dict[str, Scores], Flags]]] = {name: [] for name in _SCORED}
    for example in examples:
        decoding = example.decoded_by(recognizer)
        for name, gather in _SCORED.items():
            scored = gather(decoding)
            texts = [word.text for word in scored.words]
            # The transcripts have numbers as words, so a figure would always count as wrong.
            if texts and not any(map(str.isdigit, "".join(texts))):
                rows[name].append(
                    (confidence.features(decoding.acoustics, scored), right(example.text, texts))
                )
    if not all(rows.values()):
        raise CorpusError("the recognizer finds no words in these recordings")
    weights = {name: _regression(found) for name, found in rows.items()}
    (output / confidence.WEIGHTS_FILE).write_text(json.dumps(weights, indent=1) + "\n")


def _regression(rows: list[tuple[dict[str, Scores], Flags]]) -> dict[str, float]:
    """By Newton's method."""
    names = list(rows[0][0])
    x = np.concatenate([np.column_stack([values[name] for name in names]) for values, _ in rows])
    y, weights = np.concatenate([flags for _, flags in rows]), np.zeros(len(names))
    for _ in range(_ROUNDS):
        chances = 1 / (1 + np.exp(-x @ weights))
        curvature = x.T * (chances * (1 - chances)) @ x + _RIDGE * np.eye(len(names))
        weights += np.linalg.solve(curvature, x.T @ (y - chances) - _RIDGE * weights)
    return dict(zip(names, weights.round(4).tolist(), strict=True))
