"""What the decoder measures may know about one utterance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from micpick_dsp.types import Scores

if TYPE_CHECKING:
    from micpick_models.hearing import Hearing


@dataclass(frozen=True)
class Contest:
    """The shortlisted channels' hearings, and their signal measures by name."""

    hearings: Sequence["Hearing"]
    signal: Mapping[str, Scores]


def each(measure: Callable[["Hearing"], float]) -> Callable[[Contest], Scores]:
    """A measure of a contest from one that judges a channel by itself."""
    return lambda contest: np.array([measure(hearing) for hearing in contest.hearings], np.float64)
