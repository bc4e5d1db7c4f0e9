"""Whether speech is being played too fast or too slow, as under a header with the wrong rate."""

from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING

import numpy as np
import soxr

from micpick_dsp.types import RATE

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding
    from micpick_models.timed_words import TimedWord

PACES = tuple(2 ** (step / 2) for step in range(-5, 7))
"""How many times too fast the speech may be. Half octaves are near the usual rates' ratios."""
# Each try costs a first pass. These three show whether to try more, and on which side.
_TRIED_FIRST = (1.0, 0.5, 2 ** (3 / 2))
_DOUBTFUL = 0.45  # mean confidence. Speech at twice its pace has 0.2, and hard real talk 0.3 to 0.6
_HEARD = 4 * RATE  # samples, after they are put right. More tell paces apart better, and cost more


def fits_by_pace(decoding: "Decoding", words: Sequence["TimedWord"]) -> list[float] | None:
    """For each of PACES, how many letters the first pass is sure of once that is undone.

    None if the `words` leave no doubt, and empty if no other pace is any better.
    """
    if words and fmean(word.confidence for word in words) >= _DOUBTFUL:
        return None
    acoustics = decoding.acoustics

    def fit(pace: float) -> float:
        part = acoustics.audio[: int(_HEARD * min(1, 2 / pace))]
        restored = decoding.on(acoustics.of(soxr.resample(part, RATE / pace, RATE)))
        return sum(word.confidence * len(word.text) for word in restored.first_pass.timed_words)

    fits = {pace: fit(pace) for pace in _TRIED_FIRST}
    if max(fits.values()) < 1.5 * fits[1] + 2:
        return []
    slow = max(fits, key=fits.__getitem__) < 1
    return [fits.get(p) or (fit(p) if (p < 1) == slow else 0) for p in PACES]


def likely_pace(fits: Sequence[float]) -> float:
    """The middle of the peak of summed `fits_by_pace`, which is broad."""
    weights = np.maximum(np.array(fits) - max(fits) / 2, 0)
    return float(np.exp(np.average(np.log(PACES), weights=weights)))
