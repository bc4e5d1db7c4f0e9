"""Subspace GMMs (Povey et al. 2011): a state is one short vector, and all else is shared.

State j has Gaussians i with means M_i v_j and weights softmax(w_i · v_j). Their variances are
shared too, and diagonal, so that the result is a plain mixture on which every method works.
"""

from dataclasses import dataclass, replace

import numpy as np

from micpick_dsp.types import Features, Indices, Scores
from micpick_models.gaussian.mixtures import Mixtures, moments
from micpick_models.gaussian.training.likelihood import frames_by_state, variance_floor

_ROUNDS, _STEPS = 8, 3  # passes over the frames, and updates from the sums of each
_MOST_FRAMES = 3000  # of a state. More hardly change one short vector, and take time
_RIDGE = 1.0  # keeps the equations solvable where a state or a Gaussian has few frames


@dataclass(frozen=True)
class Subspace:
    """Attributes:
    vectors: v, (states, size)
    to_means: M, (gaussians, dimensions, size)
    to_weights: w, (gaussians, size)
    variances: (gaussians, dimensions)
    """

    vectors: Scores
    to_means: Scores
    to_weights: Scores
    variances: Scores

    @classmethod
    def around(cls, background: Mixtures, states: int) -> "Subspace":
        """Every state starts as the background, and may at first only shift it."""
        means, variances = background.means[0], background.variances[0].astype(np.float64)
        shifts = np.sqrt(variances)[..., None] * np.eye(means.shape[1])
        vectors = np.eye(1, means.shape[1] + 1).repeat(states, axis=0)
        to_weights = background.log_weights[0, :, None] * vectors[0]
        return cls(vectors, np.dstack([means, shifts]), to_weights, variances)

    @property
    def means(self) -> Scores:
        """(states, gaussians, dimensions)"""
        return np.tensordot(self.vectors, self.to_means, (1, 2))

    @property
    def log_weights(self) -> Scores:
        return _normalized(self.vectors @ self.to_weights.T)

    def mixtures(self) -> Mixtures:
        means = self.means.astype(np.float32)
        variances = np.broadcast_to(self.variances.astype(np.float32), means.shape)
        return Mixtures(self.log_weights.astype(np.float32), means, variances)

    def with_vectors(self, sums: Features) -> "Subspace":
        """Each of these takes (states, gaussians, 2 * dimensions + 1) summed `moments`."""
        counts, firsts, _ = _parts(sums)
        scaled = self.to_means / self.variances[..., None]
        curves = scaled.swapaxes(1, 2) @ self.to_means
        errors, bounds = self._weight_errors(counts)
        hessians = np.tensordot(counts, curves, 1)
        pulls = np.tensordot(firsts, scaled, 2) - np.vecdot(hessians, self.vectors[:, None])
        hessians += np.tensordot(bounds, _outer(self.to_weights), 1)
        step = _solved(hessians, (pulls + errors @ self.to_weights)[..., None])
        return replace(self, vectors=self.vectors + step[..., 0])

    def with_means(self, sums: Features, floor: Features) -> "Subspace":
        """And their variances."""
        counts, firsts, seconds = _parts(sums)
        hessians = np.tensordot(counts.T, _outer(self.vectors), 1)
        pulls = np.tensordot(firsts, self.vectors, (0, 0)) - self.to_means @ hessians
        step = _solved(hessians, pulls.swapaxes(1, 2)).swapaxes(1, 2)
        moved = replace(self, to_means=self.to_means + step)
        means = moved.means
        scatter = (seconds + means * (counts[..., None] * means - 2 * firsts)).sum(axis=0)
        variances = (scatter + self.variances) / (counts.sum(axis=0)[:, None] + 1)
        return replace(moved, variances=np.maximum(variances, floor))

    def with_weights(self, sums: Features) -> "Subspace":
        errors, bounds = self._weight_errors(sums[..., 0])
        hessians = np.tensordot(bounds.T, _outer(self.vectors), 1)
        step = _solved(hessians, (errors.T @ self.vectors)[..., None])
        return replace(self, to_weights=self.to_weights + step[..., 0])

    def _weight_errors(self, counts: Features) -> tuple[Scores, Scores]:
        """Counts less those that the weights expect, and the larger of the two as a curvature."""
        expected = counts.sum(axis=1, keepdims=True) * np.exp(self.log_weights)
        return counts - expected, np.maximum(counts, expected)


def estimate(
    features: Features, states: Indices, count: int, background: Mixtures, kept: int
) -> Mixtures:
    """The `kept` weightiest Gaussians of `count` states, from frames and (frames,) states."""
    rng, floor = np.random.default_rng(0), variance_floor(features)
    chosen = [rng.permutation(each)[:_MOST_FRAMES] for each in frames_by_state(states, count)]
    subspace = Subspace.around(background, count)
    for _ in range(_ROUNDS):
        full = subspace.mixtures()
        sums = np.array(
            [
                full.shares(features[frames], state).T @ moments(features[frames])
                for state, frames in enumerate(chosen)
            ]
        )
        for _ in range(_STEPS):
            subspace = subspace.with_vectors(sums).with_means(sums, floor).with_weights(sums)
    full = subspace.mixtures()
    best = np.arange(count)[:, None], np.argsort(-full.log_weights, axis=1)[:, :kept]
    log_weights = _normalized(full.log_weights[best]).astype(np.float32)
    return Mixtures(log_weights, full.means[best], full.variances[best])


def _parts(sums: Features) -> tuple[Features, Features, Features]:
    firsts, seconds = np.split(sums[..., 1:], 2, axis=2)
    return sums[..., 0], firsts, seconds


def _normalized(logs: Scores | Features) -> Scores:
    return np.asarray(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True), np.float64)


def _outer(rows: Scores) -> Scores:
    return rows[:, :, None] * rows[:, None]


def _solved(hessians: Scores, pulls: Scores) -> Scores:
    return np.asarray(np.linalg.solve(hessians + _RIDGE * np.eye(hessians.shape[1]), pulls))
