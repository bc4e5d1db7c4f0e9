"""Feature normalization (Wolf 2013, section 3.1.2): a clean channel has little to normalize."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding


def feature_normalization(decoding: "Decoding") -> float:
    """Share of words that change when features get clean speech's mean and variance."""
    from rapidfuzz.distance import Levenshtein  # 3 MB, which few processes need

    encoded, (mean, deviation) = decoding.acoustics.encoded, decoding.acoustics.clean_statistics
    normalized = (encoded - encoded.mean(axis=0)) / (encoded.std(axis=0) + 1e-6) * deviation + mean
    words = decoding.on(decoding.acoustics.with_features(normalized)).first_pass.best.words
    return Levenshtein.normalized_distance(decoding.first_pass.best.words, words)
