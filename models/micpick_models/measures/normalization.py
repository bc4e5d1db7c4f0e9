"""Feature normalization (Wolf 2013, section 3.1.2): a clean channel has little to normalize."""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from rapidfuzz.distance import Levenshtein

from micpick_dsp.types import Features
from micpick_models import assets

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding


@cache
def _clean_statistics() -> Features:
    """(2, WIDTH): mean and deviation of the encoder's output for clean speech."""
    statistics: Features = np.load(assets.weights_file("encoder_statistics.npy"))
    return statistics


def feature_normalization(decoding: "Decoding") -> float:
    """Share of words that change when features get clean speech's mean and variance."""
    encoded, (mean, deviation) = decoding.encoded, _clean_statistics()
    normalized = (encoded - encoded.mean(axis=0)) / (encoded.std(axis=0) + 1e-6) * deviation + mean
    words = decoding.with_features(normalized).best.words
    return Levenshtein.normalized_distance(decoding.best.words, words)
