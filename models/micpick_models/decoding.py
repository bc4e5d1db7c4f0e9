"""The built-in recognizer's three steps for one signal. None is computed until it is asked for."""

from collections.abc import Sequence

import numpy as np

from micpick_models.acoustics import Acoustics
from micpick_models.first_pass import FirstPass
from micpick_models.joint import Reading, read
from micpick_models.memo import memo
from micpick_models.search.guide import Guide


class Decoding:
    """Acoustic scores, the first pass through them, and the attention decoder's reading."""

    def __init__(self, first_pass: FirstPass) -> None:
        self.acoustics, self.first_pass = first_pass.acoustics, first_pass

    @memo
    def reading(self) -> Reading:
        """The text of the joint search."""
        return self.read_with([])

    def read_with(self, others: Sequence[Acoustics]) -> Reading:
        """The same, from this and other signals of the utterance."""
        voters = self.acoustics, *others
        frames = np.logaddexp.reduce([voter.log_likelihoods for voter in voters])
        encodings, guide = [voter.encoded for voter in voters], Guide(frames, self.first_pass.words)
        return read(self.acoustics.networks.attention, encodings, guide)

    @property
    def applied(self) -> tuple[str, ...]:
        """The methods of `--enhance` that are part of it."""
        return ()

    def learned(self) -> bytes | None:
        """For `Adaptation.learn`, if the acoustic model adapts to speakers."""
        return None

    def on(self, acoustics: Acoustics) -> "Decoding":
        """The same search through other scores, which were made from its own."""
        first = self.first_pass
        return type(self)(type(first)(acoustics, first.words, first.said))
