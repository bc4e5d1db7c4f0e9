"""What the decoder measures may know about one utterance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from micpick_dsp.types import Scores

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding


@dataclass(frozen=True)
class Shortlist:
    """The shortlisted channels' decodings, and their signal measures by name."""

    decodings: Sequence["Decoding"]
    signal: Mapping[str, Scores]


def each(measure: Callable[["Decoding"], float]) -> Callable[[Shortlist], Scores]:
    """A measure of a shortlist from one that judges a channel by itself."""
    return lambda shortlist: np.array(
        [measure(decoding) for decoding in shortlist.decodings], np.float64
    )
