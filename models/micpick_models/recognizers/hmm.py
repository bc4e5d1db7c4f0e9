"""The first pass alone."""

from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING

from micpick_models import confidence
from micpick_models.recognizers.noise import FEW_WORDS, UNKNOWN, Prior

if TYPE_CHECKING:
    from micpick_models.acoustics import Acoustics
    from micpick_models.decoding import Decoding
    from micpick_models.timed_words import TimedWord

# What the first pass makes of noise is a word or two, whose states have low posteriors.
_LEAST_POSTERIOR = 0.3
_GRAMMAR_POSTERIOR = 0.1  # under a grammar. More loses unclear commands, less lets other talk in


def write(
    decoding: "Decoding", others: Sequence["Acoustics"] = (), prior: Prior = UNKNOWN
) -> list["TimedWord"]:
    """The HMM's words, or none if they look like noise or lie outside a grammar."""
    return confidence.calibrated("hmm", decoding.acoustics, scored(decoding))


def scored(decoding: "Decoding") -> confidence.ScoredWords:
    words = decoding.first_pass.timed_words
    posterior = fmean(word.confidence for word in words) if words else 0
    if decoding.first_pass.words.closed:
        spoken = posterior >= _GRAMMAR_POSTERIOR
    else:
        spoken = len(words) > FEW_WORDS or posterior >= _LEAST_POSTERIOR
    return confidence.ScoredWords(words if spoken else [], {})
