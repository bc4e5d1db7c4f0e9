"""The chance that a word is right: a logistic regression on what the searches made of it."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from micpick_dsp.types import Scores
from micpick_models import assets
from micpick_models.errors import ModelError
from micpick_models.measures.posteriors import entropy

if TYPE_CHECKING:
    from micpick_models.acoustics import Acoustics
    from micpick_models.timed_words import TimedWord

WEIGHTS_FILE = "confidence.json"
_LEAST_CHANCE = 1e-3  # keeps the logarithms finite, so that no one feature outweighs the rest


class ScoredWords(NamedTuple):
    """Words whose confidence is still their states' posterior, and other (words,) chances."""

    words: list["TimedWord"]
    chances: dict[str, Scores]


def calibrated(recognizer: str, acoustics: "Acoustics", scored: ScoredWords) -> list["TimedWord"]:
    if not scored.words:
        return []
    path, values = (
        assets.weights_file(WEIGHTS_FILE, acoustics.networks.model_dir),
        features(acoustics, scored),
    )
    try:
        odds = sum(weight * values[name] for name, weight in _weights(path)[recognizer].items())
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise ModelError(
            f"cannot use {path} ({error!r}); `micpick train confidence` writes it"
        ) from error
    chances = 1 / (1 + np.exp(-odds))
    return [replace(w, confidence=float(c)) for w, c in zip(scored.words, chances, strict=True)]


def features(acoustics: "Acoustics", scored: ScoredWords) -> dict[str, Scores]:
    """(words,) each. A word is seldom right between wrong ones, so its neighbours count too."""
    words = scored.words
    ones = np.ones(len(words))
    values = {
        "bias": ones,
        "entropy": ones * entropy(acoustics),
        "alone": ones / len(words),
        "letters": np.log([len(word.text) for word in words]),
    }
    posteriors = np.array([word.confidence for word in words])
    for name, chances in ({"states": posteriors} | scored.chances).items():
        beside = np.pad(chances, 1, "edge")
        values |= {
            name: chances,
            f"{name}, log": np.log(chances + _LEAST_CHANCE),
            f"{name}, log doubt": np.log(1 - chances + _LEAST_CHANCE),
            f"{name}, neighbours": (beside[:-2] + beside[2:]) / 2,
            f"{name}, utterance": ones * chances.mean(),
        }
    return values


@cache
def _weights(path: Path) -> dict[str, dict[str, float]]:
    weights: dict[str, dict[str, float]] = json.loads(path.read_text(encoding="utf-8"))
    return weights
