"""Maximum likelihood: each state's mixture grows by splitting, on the frames aligned with it."""

from collections.abc import Iterator

import numpy as np

from micpick_dsp.types import Features, Indices
from micpick_models.gaussian.mixtures import UNUSED, Mixtures, moments, softmax

_FRAMES_A_GAUSSIAN = 40, 1000  # the least that give it a shape, and the most that improve it
_ROUNDS = 4  # of EM after each split: enough for the halves to move apart
_SPLIT = 0.3  # deviations to either side. Less parts them slowly, and more spoils the fit
NARROW, BROAD = 0.02, 0.1
"""Least variances, as shares of that over all frames. Broad states suit new voices better."""


def variance_floor(features: Features, share: float = NARROW) -> Features:
    sample = features[:: len(features) // 100_000 + 1]
    return np.asarray(share * sample.var(axis=0) + 1e-4, np.float32)


def frames_by_state(states: Indices, count: int) -> Iterator[Indices]:
    order = np.argsort(states, kind="stable").astype(np.int32)
    yield from np.split(order, np.bincount(states, minlength=count).cumsum()[:-1])


def from_sums(sums: Features, floor: Features) -> Mixtures:
    """Of (states, components, 2 * dimensions + 1) summed `moments`."""
    counts = np.maximum(sums[..., :1], 1e-6)
    means, squares = np.split(sums[..., 1:] / counts, 2, axis=2)
    log_weights = np.log(counts / counts.sum(axis=1, keepdims=True))[..., 0]
    log_weights[sums[..., 0] <= 1e-6] = UNUSED
    return Mixtures(log_weights, means.astype(np.float32), np.maximum(squares - means**2, floor))


def estimate(
    features: Features, states: Indices, count: int, components: int, least: float = NARROW
) -> Mixtures:
    """`count` mixtures, from (frames, dimensions) and (frames,) states."""
    rng, floor = np.random.default_rng(0), variance_floor(features, least)
    sums = np.zeros((count, components, 2 * features.shape[1] + 1), np.float32)
    for state, frames in enumerate(frames_by_state(states, count)):
        # A phone that nobody said is given all sounds, so that words with it can still be found.
        chosen = frames if len(frames) else rng.integers(len(features), size=1000)
        chosen = np.sort(rng.permutation(chosen)[: components * _FRAMES_A_GAUSSIAN[1]])
        size = min(max(len(frames) // _FRAMES_A_GAUSSIAN[0], 1), components)
        sums[state, :size] = _grown(moments(features[chosen]), size, floor, rng)
    return from_sums(sums, floor)


def _grown(given: Features, size: int, floor: Features, rng: np.random.Generator) -> Features:
    sums = given.sum(axis=0, keepdims=True)
    while len(sums) < size:
        old = from_sums(sums[None], floor)
        split = np.argsort(-sums[:, 0])[: size - len(sums)]
        rows = np.r_[: len(sums), split]
        means, variances = old.means[:, rows], old.variances[:, rows]
        step = _SPLIT * np.sqrt(variances[0, split]) * rng.choice((-1, 1), means[0, split].shape)
        means[0, split] -= step
        means[0, len(sums) :] += step
        mixture = Mixtures(old.log_weights[:, rows], means, variances)
        for _ in range(_ROUNDS):
            sums = softmax(given @ mixture.terms[:, 0].T).T @ given
            mixture = from_sums(sums[None], floor)
    return np.asarray(sums)
