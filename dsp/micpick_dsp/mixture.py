"""Gaussian mixtures with diagonal covariance."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from micpick_dsp.types import Scores


@dataclass(frozen=True)
class GaussianMixture:
    """`weights` is (components,); `means` and `variances` are (components, dimensions)."""

    weights: Scores
    means: Scores
    variances: Scores

    def assign(self, points: Scores) -> tuple[Scores, Scores]:
        """Of (points, dimensions): (points, components) posteriors and (points,) log densities."""
        precisions = 1 / self.variances
        constant = (np.log(2 * np.pi * self.variances) + self.means**2 * precisions).sum(axis=1)
        joint = points @ (self.means * precisions).T - 0.5 * points**2 @ precisions.T
        joint += np.log(self.weights) - 0.5 * constant
        best = joint.max(axis=1, keepdims=True)
        shares = np.exp(joint - best)
        total = shares.sum(axis=1, keepdims=True)
        return shares / total, (best + np.log(total))[:, 0]

    def to_array(self) -> Scores:
        return np.column_stack([self.weights, self.means, self.variances])

    @classmethod
    def from_array(cls, table: Scores) -> "GaussianMixture":
        means, variances = np.split(table[:, 1:], 2, axis=1)
        return cls(table[:, 0], means, variances)

    @classmethod
    def fit(
        cls, rng: Generator, points: Scores, components: int, rounds: int = 25
    ) -> "GaussianMixture":
        """By expectation maximisation."""
        spread = points.var(axis=0) + 1e-3
        means = points[rng.choice(len(points), components, replace=len(points) < components)]
        mixture = cls(np.full(components, 1 / components), means, np.tile(spread, (components, 1)))
        for _ in range(rounds):
            shares, _ = mixture.assign(points)
            counts = shares.sum(axis=0)[:, None] + 1e-6
            means = shares.T @ points / counts
            variances = np.maximum(shares.T @ points**2 / counts - means**2, spread * 0.01)
            mixture = cls(counts[:, 0] / counts.sum(), means, variances)
        return mixture
