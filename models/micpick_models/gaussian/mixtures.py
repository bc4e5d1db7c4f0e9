"""The Gaussian mixtures of many HMM states, scored together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from micpick_dsp.types import Features, Indices

UNUSED = -1e4
"""The log weight that fills the places of a state with fewer Gaussians than the others."""
_FRAMES_AT_ONCE = 64  # keeps their scores in the processor's cache
_NEGLIGIBLE = -30  # far smaller exponents are slow


@dataclass(frozen=True)
class Mixtures:
    """`log_weights` is (states, components); the others are (states, components, dimensions)."""

    log_weights: Features
    means: Features
    variances: Features

    def __len__(self) -> int:
        return len(self.means)

    def __getitem__(self, states: Indices | slice) -> "Mixtures":
        return Mixtures(self.log_weights[states], self.means[states], self.variances[states])

    def statistics(self) -> Features:
        """(2, states, dimensions): the mean and the deviation of each mixture."""
        weights = np.exp(self.log_weights)[..., None]
        mean = (weights * self.means).sum(axis=1, keepdims=True)
        variance = (weights * (self.variances + np.square(self.means - mean))).sum(axis=1)
        return np.stack([mean[:, 0], np.sqrt(variance)])

    @cached_property
    def terms(self) -> Features:
        """(components, states, 2 * dimensions + 1): the factors on `moments` in a log density."""
        precisions = 1 / self.variances
        scaled = self.means * precisions
        volume = np.log(self.variances * np.float32(2 * np.pi)) + self.means * scaled
        constant = self.log_weights[..., None] - 0.5 * volume.sum(axis=2, keepdims=True)
        terms = np.concatenate([constant, scaled, -0.5 * precisions], axis=2)
        return np.ascontiguousarray(terms.swapaxes(0, 1), np.float32)

    def scores(self, features: Features, states: Indices | None = None) -> Features:
        """(frames, states) log likelihoods of (frames, dimensions), for all states or some."""
        terms = self.terms if states is None else self.terms[:, states]
        table, given = terms.reshape(-1, terms.shape[2]).T, moments(features)
        scores = np.empty((len(features), terms.shape[1]), np.float32)
        for first in range(0, len(features), _FRAMES_AT_ONCE):
            block = slice(first, first + _FRAMES_AT_ONCE)
            joint = (given[block] @ table).reshape(-1, *terms.shape[:2])
            best = joint.max(axis=1, keepdims=True)
            joint -= best
            np.exp(np.maximum(joint, _NEGLIGIBLE, out=joint), out=joint)
            scores[block] = best[:, 0] + np.log(joint.sum(axis=1))
        return scores

    def shares(self, features: Features, states: Indices | int) -> Features:
        """(frames, components) posteriors within one state, or within each frame's own."""
        given, terms = moments(features), self.terms[:, states]
        return softmax(given @ terms.T if terms.ndim == 2 else np.vecdot(terms, given).T)


def moments(features: Features) -> Features:
    """(frames, 2 * dimensions + 1): a one, the features and their squares."""
    return np.hstack([np.ones((len(features), 1), np.float32), features, np.square(features)])


def softmax(logs: Features) -> Features:
    """Along the last axis."""
    shares = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), _NEGLIGIBLE))
    return np.asarray(shares / shares.sum(axis=-1, keepdims=True))
