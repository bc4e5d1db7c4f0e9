"""Measures from the likelihoods of word sequences (Wolf 2013, sections 3.1.2, 3.2.4, 3.2.5)."""

from typing import TYPE_CHECKING

import numpy as np

from micpick_dsp.types import Scores
from micpick_models.measures.shortlist import Shortlist
from micpick_models.search.graph import LANGUAGE_WEIGHT

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding

_HYPOTHESES = 40  # later ones add next to nothing to the sum, and take time to find
_LARGEST_LOG_RATIO = 500.0  # words that cannot be aligned at all would swamp the others


def likelihood(decoding: "Decoding") -> float:
    """Log likelihood of the best path, a frame."""
    return max(
        decoding.first_pass.alignment.log_likelihood / len(decoding.acoustics.encoded), -100.0
    )


def pairwise(shortlist: Shortlist) -> Scores:
    """Log of eq. 3.9: how much better each channel fits its own words than the others' words."""
    sequences = [decoding.first_pass.best.words for decoding in shortlist.decodings]
    sums = []
    for decoding in shortlist.decodings:
        fit = {words: decoding.first_pass.align(words).log_likelihood for words in set(sequences)}
        ratios = [fit[decoding.first_pass.best.words] - fit[words] for words in sequences]
        sums.append(np.logaddexp.reduce(np.clip(ratios, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)))
    return np.array(sums)


def nbest(decoding: "Decoding") -> float:
    """Eq. 3.12: the best word sequence's share of the 40 best, the language weight being alpha."""
    scores = (
        np.array([h.score for h in decoding.first_pass.lattice.best(_HYPOTHESES)]) / LANGUAGE_WEIGHT
    )
    return float(1 / np.exp(scores - scores[0]).sum())
