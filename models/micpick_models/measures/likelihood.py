"""Measures from the likelihoods of word sequences (Wolf 2013, sections 3.1.2, 3.2.4, 3.2.5)."""

from typing import TYPE_CHECKING

import numpy as np

from micpick_dsp.types import Scores
from micpick_models.measures.contest import Contest
from micpick_models.search.graph import LANGUAGE_WEIGHT

if TYPE_CHECKING:
    from micpick_models.hearing import Hearing

_HYPOTHESES = 40
_LARGEST_LOG_RATIO = 500.0


def likelihood(hearing: "Hearing") -> float:
    """Log likelihood of the best path, a frame."""
    return max(hearing.alignment.log_likelihood / len(hearing.encoded), -100.0)


def pairwise(contest: Contest) -> Scores:
    """Log of eq. 3.9: how much better each channel fits its own words than the others' words."""
    sequences = [hearing.best.words for hearing in contest.hearings]
    sums = []
    for hearing in contest.hearings:
        fit = {words: hearing.align(words).log_likelihood for words in set(sequences)}
        ratios = [fit[hearing.best.words] - fit[words] for words in sequences]
        sums.append(np.logaddexp.reduce(np.clip(ratios, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)))
    return np.array(sums)


def nbest(hearing: "Hearing") -> float:
    """Eq. 3.12: the best word sequence's share of the 40 best, the language weight being alpha."""
    scores = np.array([h.score for h in hearing.lattice.best(_HYPOTHESES)]) / LANGUAGE_WEIGHT
    return float(1 / np.exp(scores - scores[0]).sum())
