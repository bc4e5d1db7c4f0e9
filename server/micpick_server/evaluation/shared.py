"""Lets many selectors use one decoding of an excerpt, and charges each for the parts it used."""

from functools import cached_property

from micpick_dsp.types import Features
from micpick_models.decoding import Decoding
from micpick_models.joint import Reading
from micpick_models.search.decode import Lattice


class Borrowed(Decoding):
    def __init__(self, lender: Decoding) -> None:
        super().__init__(lender.networks, lender.words, lender.audio)
        self._lender, self._paid = lender, set(lender.cpu_s)

    @property
    def borrowed_s(self) -> float:
        """CPU time saved by not computing again."""
        return sum(self._lender.cpu_s.get(part, 0) for part in self._paid & vars(self).keys())

    @cached_property
    def encoded(self) -> Features:
        return self._lender.encoded

    @cached_property
    def log_posteriors(self) -> Features:
        _ = self.encoded
        return self._lender.log_posteriors

    @cached_property
    def lattice(self) -> Lattice:
        _ = self.log_posteriors
        return self._lender.lattice

    @cached_property
    def reading(self) -> Reading:
        _ = self.log_posteriors
        return self._lender.reading
