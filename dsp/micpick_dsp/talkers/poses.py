"""Sorts pieces of talk by where they come from: into poses, and those into seats."""

from collections.abc import Callable

import numpy as np

from micpick_dsp.quantiles import quantile
from micpick_dsp.talkers.likeness import Likeness
from micpick_dsp.types import Flags, Scores

_SAME_POSE = 0.75  # a cosine. With less, pieces of overlap link two people's
_LEAST_PIECES = 3  # of a pose. With fewer, one overlap is remembered, and claims both its talkers
_NOVEL = 0.5  # a pose's `novelty` beside clearer ones
# Its likeness to itself, as a share of the usual: overlap has half, but so has someone far off.
_FOCUSED, _FOCUSED_IF_LARGE, _LARGE = 0.7, 0.4, 8
_LEAST_FOCUS = 0.04  # below it no place can be told, as with devices that all hear alike
_OWN, _FOREIGN = 0.5, 0.3  # a piece's share of its own seat, and the others' as a share of that
_ALONE = 1.5  # all seats' shares of its lowest notes, over the largest
# To show a change, each pose needs this many onsets, and this share of its seat's. With less, a
# talker who sways is cut into scraps.
_POSE_ONSETS, _POSE_SHARE, _STRAY_ONSETS = 250, 0.7, 8
_OTHER_POSE = 0.35  # a cosine. Above it, one filter serves both
# It must be sudden too: each pose's share of the two, in so many onsets on its side of the change.
_SUDDEN, _BESIDE_ONSETS = 0.9, 200


def sorted_by_place(likeness: Likeness) -> tuple[Flags, Flags]:
    """(pieces, poses) and (poses, seats) which are whose, from the two halves of each piece."""
    pieces = np.eye(len(likeness.onsets) // 2).repeat(2, axis=0)
    poses, seats = _poses_and_seats(likeness, pieces)
    if not poses.size:
        return np.zeros((pieces.shape[1], 0), bool), np.zeros((0, 0), bool)
    # Where two talk at once for long, that passes for a pose. The lowest notes show both seats.
    low = _shares(likeness.lowest(), pieces, poses[:, seats.argmax(axis=0)])
    alone = low.sum(axis=1) <= _ALONE * low.max(axis=1)
    if (
        alone.sum() >= _LEAST_PIECES
        and (again := _poses_and_seats(likeness, pieces[:, alone]))[0].size
    ):
        poses, seats = again
    shares = _shares(likeness, pieces, poses) * alone[:, None]
    own = shares @ seats @ seats.T
    members = (own > _OWN) & (shares.sum(axis=1, keepdims=True) - own < _FOREIGN * own)
    members &= shares == shares.max(axis=1, keepdims=True)
    members &= members.sum(axis=0) >= _LEAST_PIECES
    kept = members.any(axis=0)
    largest = np.argsort(-members.sum(axis=0) @ seats, kind="stable")[
        : seats[kept].any(axis=0).sum()
    ]
    return members[:, kept], seats[kept][:, largest] > 0


def change_of_pose(onsets: Scores, cosines: Scores) -> tuple[int, int] | None:
    """How many blocks ago one pose was last heard, and another first, if it has taken over.

    Args:
        onsets: (blocks, poses) of one seat.
        cosines: (poses, poses)
    """
    before = onsets.cumsum(axis=0)[:-1]
    after = onsets.sum(axis=0) - before
    fit = before.max(axis=1) + after.max(axis=1)
    best = np.flatnonzero(fit >= fit.max() - _STRAY_ONSETS)
    sides = np.array([before[best[0]], after[best[-1]]])
    clear = sides.max(axis=1) >= np.maximum(_POSE_ONSETS, _POSE_SHARE * sides.sum(axis=1))
    old, new = sides.argmax(axis=1)
    if not (
        clear.all()
        and cosines[old, new] <= _OTHER_POSE
        and _begins_with_the_first(onsets[best[0] :: -1, [old, new]])
        and _begins_with_the_first(onsets[best[-1] + 1 :, [new, old]])
    ):
        return None
    return len(before) - int(best[0]), len(before) - int(best[-1])


def _begins_with_the_first(onsets: Scores) -> bool:
    """Of (blocks, 2) poses."""
    own, other = onsets[: np.searchsorted(onsets.sum(axis=1).cumsum(), _BESIDE_ONSETS) + 1].sum(0)
    return bool(own >= _SUDDEN * (own + other))


def _poses_and_seats(likeness: Likeness, pieces: Scores) -> tuple[Scores, Scores]:
    """(halves, poses), the clearest first, and (poses, seats)."""
    poses = _distinct(likeness, pieces @ _clusters(pieces, likeness.cosines, _SAME_POSE))
    lead = likeness.seat_lead(poses)

    def mean_lead(groups: Scores) -> Scores:
        """Of their pairs: a pose that holds some of two people must not join their seats."""
        means = groups / groups.sum(axis=0)
        return np.asarray(means.T @ lead @ means)

    return poses, _clusters(np.eye(len(lead)), mean_lead, 0)


def _shares(likeness: Likeness, pieces: Scores, groups: Scores) -> Scores:
    """(pieces, groups)"""
    weights = pieces.T * likeness.onsets
    return np.asarray(weights @ likeness.shares(groups) / (weights.sum(axis=1)[:, None] + 1e-9))


def _clusters(groups: Scores, cosines: Callable[[Scores], Scores], least: float) -> Scores:
    """(groups, clusters) by joining those that are each other's nearest, until none is near."""
    clusters = np.eye(groups.shape[1])
    while (count := clusters.shape[1]) > 1:
        alike = cosines(groups @ clusters)
        alike = np.maximum(alike, alike.T)
        np.fill_diagonal(alike, -1)
        nearest, each = alike.argmax(axis=1), np.arange(count)
        joins = (nearest[nearest] == each) & (alike.max(axis=1) > least) & (nearest < each)
        if not joins.any():
            break
        clusters[:, nearest[joins]] += clusters[:, joins]
        clusters = clusters[:, ~joins]
    return clusters


def _distinct(likeness: Likeness, groups: Scores) -> Scores:
    """Without those that are mixtures of others, as of two who talk at once."""
    groups = groups[:, groups.sum(axis=0) >= 2 * _LEAST_PIECES]
    focus = np.diag(likeness.between(groups))
    least = np.where(groups.sum(axis=0) >= 2 * _LARGE, _FOCUSED_IF_LARGE, _FOCUSED)
    kept: list[int] = []
    for column in np.argsort(-focus).tolist():
        if focus[column] > max(least[column] * quantile(focus, 0.5), _LEAST_FOCUS) and (
            not kept or likeness.novelty(groups[:, column], groups[:, kept])[0] > _NOVEL
        ):
            kept.append(column)
    return groups[:, kept]
