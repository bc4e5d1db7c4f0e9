"""fMLLR: an affine map that brings one speaker's features to the model (Gales 1998).

The statics and each of their differences have a map of their own: a few seconds of speech can
settle three small matrices, but not one large one.
"""

import io

import numpy as np

from micpick_dsp.types import Features, Indices, Scores
from micpick_models.gaussian.mixtures import Mixtures

_BLOCKS = 3  # the statics and their two differences
_ROUNDS = 10  # over all rows, each of which depends on the others. More cost time for little
_PRIOR_FRAMES = 500  # that speak for no change. Fewer overfit a first word, more adapt slowly
_MEMORY_FRAMES = 12_000  # older speech fades, since a talker may have moved


def packed(array: Features | Scores) -> bytes:
    np.save(file := io.BytesIO(), array.astype(np.float32))
    return file.getvalue()


def unpacked(data: bytes) -> Features:
    return np.asarray(np.load(io.BytesIO(data)))


def _extended(features: Features) -> Features:
    """(blocks, frames, size + 1): each block of (frames, dimensions), and a one."""
    blocks = features.reshape(len(features), _BLOCKS, -1).swapaxes(0, 1)
    return np.concatenate([blocks, np.ones_like(blocks[..., :1])], axis=2)


def transformed(features: Features, transform: Features) -> Features:
    """(frames, dimensions) through (blocks, size, size + 1)."""
    return np.hstack(list(_extended(features) @ transform.swapaxes(1, 2)))


def likeliest(features: Features, transforms: list[Features], anyone: Mixtures) -> Features | None:
    """The transform that fits these frames best, if any does better than none."""
    fits = [anyone.scores(features).mean()] + [
        anyone.scores(transformed(features, each)).mean()
        + np.linalg.slogdet(each[..., :-1]).logabsdet.sum()
        for each in transforms
    ]
    return [None, *transforms][int(np.argmax(fits))]


def sums_of(features: Features, shares: Features, model: Mixtures, states: Indices) -> Features:
    """All that some frames say about the transform. Those of several utterances add up.

    Args:
        shares: (frames, components) within each frame's own state.

    Returns:
        (blocks, size, size + 1, size + 3): for each row, G, then k and the count as columns.
    """
    weights = shares[..., None] / model.variances[states]
    precisions, targets = (
        _extended(each.sum(axis=1))[..., :-1].swapaxes(1, 2)
        for each in (weights, weights * model.means[states])
    )
    given = _extended(features)
    squares = (precisions[:, :, None] * given.swapaxes(1, 2)[:, None]) @ given[:, None]
    pulls = (targets @ given)[..., None]
    return np.concatenate([squares, pulls, np.full_like(pulls, len(features))], axis=3)


def estimate(sums: Features, prior_frames: float = _PRIOR_FRAMES) -> Scores:
    """(blocks, size, size + 1), by rows in turn, each at its best given the others."""
    count, size = float(sums[0, 0, 0, -1]), sums.shape[1]
    squares, pulls = sums[..., :-2].astype(np.float64), sums[..., -2].astype(np.float64)
    transform = np.tile(np.eye(size, size + 1), (_BLOCKS, 1, 1))
    # A Gaussian prior around no change, as firm as that many frames of this speaker.
    prior = squares * (prior_frames / count) + 1e-3 * np.eye(size + 1)
    inverses = np.linalg.inv(squares + prior)
    pulls += (prior @ transform[..., None])[..., 0]
    for row in list(range(size)) * _ROUNDS:
        cofactors = np.pad(np.linalg.inv(transform[..., :-1])[..., row], ((0, 0), (0, 1)))
        along, rest = (
            (inverses[:, row] @ v[..., None])[..., 0] for v in (cofactors, pulls[:, row])
        )
        a, b = np.vecdot(cofactors, along), np.vecdot(cofactors, rest)
        transform[:, row] = rest + along * ((np.sqrt(b**2 + 4 * a * count) - b) / (2 * a))[:, None]
    return transform


class Speaker:
    def __init__(self) -> None:
        self._sums: Features | float = 0

    def learn(self, learned: bytes) -> bytes:
        sums = self._sums + unpacked(learned)
        self._sums = sums * min(_MEMORY_FRAMES / sums[0, 0, 0, -1], 1)
        return packed(estimate(sums))
