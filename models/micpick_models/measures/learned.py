"""A linear ranker over cheap measures, trained on word errors (see `training/ranker.py`)."""

import json
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from micpick_dsp.types import Scores
from micpick_models import assets
from micpick_models.measures.posteriors import entropy, m_measure
from micpick_models.measures.shortlist import Shortlist, each
from micpick_models.search.lexicon import BLANK

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding

WEIGHTS_FILE = "ranker.json"


def _word_confidence(decoding: "Decoding") -> float:
    return float(np.mean([word.confidence for word in decoding.first_pass.timed_words] or [0]))


def _phones_a_frame(decoding: "Decoding") -> float:
    return float(1 - np.exp(decoding.acoustics.log_posteriors[:, BLANK]).mean())


def _disagreement(shortlist: Shortlist) -> Scores:
    """Mean share of its words in which each channel differs from the others."""
    from rapidfuzz.distance import Levenshtein  # 3 MB, which few processes need

    texts = [decoding.first_pass.best.words for decoding in shortlist.decodings]
    distances = [sum(Levenshtein.normalized_distance(a, b) for b in texts) for a in texts]
    return np.asarray(np.array(distances) / len(texts), np.float64)


_FEATURES = {
    "ev": lambda shortlist: shortlist.signal["ev"],
    "snr": lambda shortlist: np.minimum(shortlist.signal["snr"], 25) / 25,
    "entropy": each(lambda decoding: entropy(decoding.acoustics)),
    "m-measure": each(lambda decoding: m_measure(decoding.acoustics)),
    "search-score": each(
        lambda decoding: decoding.first_pass.best.score / len(decoding.acoustics.encoded)
    ),
    "word-confidence": each(_word_confidence),
    "phones": each(_phones_a_frame),
    "disagreement": _disagreement,
}


def features(shortlist: Shortlist) -> dict[str, Scores]:
    """Each (channels,), less its mean: only differences within an utterance count."""
    values = {name: np.asarray(compute(shortlist)) for name, compute in _FEATURES.items()}
    return {name: value - value.mean() for name, value in values.items()}


@cache
def _weights(folder: Path | None) -> dict[str, float]:
    return dict(json.loads(assets.weights_file(WEIGHTS_FILE, folder).read_text()))


def learned(shortlist: Shortlist) -> Scores:
    """How much lower each channel's word error rate is expected to be than their mean."""
    weights = _weights(shortlist.decodings[0].acoustics.networks.model_dir)
    return np.asarray(sum(weights[name] * value for name, value in features(shortlist).items()))
