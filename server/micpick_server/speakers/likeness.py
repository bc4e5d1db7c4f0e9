"""How alike groups of voiceprints are, allowing for how little a short one can tell.

A voiceprint is its person's own direction plus noise, which is greater the shorter the speech.
Likeness estimates the cosine of two groups' own directions: about 1 for one person however short
their turns, and 0.15 for two. What grows with the evidence is the certainty.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from micpick_dsp.types import Features, Scores
from micpick_server.speakers.embeddings import Embedding, stacked

# Two voiceprints of one person, each of s seconds, have a cosine of about BEST * s / (s + HALF).
_BEST, _HALF_S = 0.8, 1.9
_HALF_ALONE_S = 0.8  # on one channel, which never changes and is never separated
# One person's turns agree better in a dry room than in a live one. This many pairs show how well.
_PRIOR_PAIRS = 3.0
SAME = 0.68
"""The likeness that speaks neither for one person nor for two."""
_CONTRAST = 0.55  # the usual likeness of one person, less that of two
_SPREAD, _DIMENSIONS = 0.08, 60  # of likeness with endless speech; of the noise, in effect


@dataclass(frozen=True)
class Groups:
    """Sums over the voiceprints of each group, which add up when groups are joined.

    Attributes:
        vectors: (..., size) weighted by their reliability.
        moments: (..., 3) the share of signal in those; the squared weights; the squared shares.
    """

    vectors: Features
    moments: Features

    @classmethod
    def of(cls, embeddings: Sequence[Embedding]) -> "Groups":
        """One for each embedding."""
        seconds = np.array([embedding.seconds for embedding in embeddings], np.float32)
        halves_s = [_HALF_ALONE_S if each.mono else _HALF_S for each in embeddings]
        signal = _BEST * seconds / (seconds + np.array(halves_s, np.float32))
        weights = np.sqrt(signal) / (1 - signal)
        shares = weights * np.sqrt(signal)
        vectors = stacked([embedding.voiceprint for embedding in embeddings]) * weights[:, None]
        return cls(vectors, np.column_stack([shares, weights**2, shares**2]))

    @property
    def weights(self) -> Features:
        """About 0.2 for a "yes", 0.7 for two seconds, and 1.5 for six."""
        return self.moments[..., 0]

    def joined(self, members: Features) -> "Groups":
        """`members` is (new groups, these groups), of ones and zeros."""
        return Groups(members @ self.vectors, members @ self.moments)

    def likeness(self, others: "Groups") -> tuple[Scores, Scores]:
        """(these, others), and its variance."""
        return _likeness(
            self.vectors @ others.vectors.T,
            self.moments[:, None],
            self._squares()[:, None],
            others.moments,
            others._squares(),
        )

    def likeness_without(self, others: "Groups", within: Features) -> tuple[Scores, Scores]:
        """The same, each of these left out of the other that (these, others) says it is in."""
        products, squares = self.vectors @ others.vectors.T, self._squares()[:, None]
        return _likeness(
            products - within * squares,
            self.moments[:, None],
            squares,
            others.moments - within[..., None] * self.moments[:, None],
            others._squares() + within * (squares - 2 * products),
        )

    def _squares(self) -> Features:
        return np.asarray(np.square(self.vectors).sum(axis=-1))


def odds(likeness: Scores, variance: Scores, same: float | Scores = SAME) -> Scores:
    """The logarithm of the odds that it is one person."""
    return np.asarray((likeness - same) * _CONTRAST / variance)


def _likeness(
    products: Features,
    moments: Features,
    squares: Features,
    other_moments: Features,
    other_squares: Features,
) -> tuple[Scores, Scores]:
    (size, noise), (other_size, other_noise) = (
        _size_and_noise(moments, squares),
        _size_and_noise(other_moments, other_squares),
    )
    variance = _SPREAD**2 + (noise + other_noise + noise * other_noise) / _DIMENSIONS
    return np.asarray(products / (size * other_size), float), np.asarray(variance, float)


def _size_and_noise(moments: Features, squares: Features) -> tuple[Features, Features]:
    """The length of a group's sum if it had no noise, and the noise's power relative to that."""
    shares, weights2, shares2 = np.moveaxis(np.maximum(moments, 1e-4), -1, 0)
    agreement = (squares - weights2 + _PRIOR_PAIRS) / (shares**2 - shares2 + _PRIOR_PAIRS)
    return shares * np.sqrt(agreement.clip(0.5, 1.5)), np.abs(weights2 - shares2) / shares**2
