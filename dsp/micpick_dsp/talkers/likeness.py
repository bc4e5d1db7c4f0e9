"""How alike blocks of sound are in where they come from.

Likeness is the mean product of the signatures of two onsets at one frequency and at different
times. How alike one talker's onsets are depends on the room and on the number of channels, so
likeness is only ever compared with other likeness, never with a fixed number.

Groups of blocks are given as (blocks, groups) weights.
"""

import math
from functools import cached_property

import numpy as np

from micpick_dsp.talkers.signatures import LOW_BINS, Blocks
from micpick_dsp.types import Features, Flags, Scores

_MEMORY = 30  # blocks in which a pair's weight falls to 1/e: people move as they talk
# Neighbouring blocks share a pitch and its echo, and are alike wherever they come from.
_APART = 2
_MOST_SHARE = 2.0  # above one, a block is purer than those that its position is known by
# In the low band, two poses in one seat have a cosine of about 0.8, and two seats under 0.4.
_SEAT_COSINE, _SEAT_MARGIN, _SEAT_PAIRS = 0.62, 0.15, 20


class Likeness:
    """Of every pair in a window of blocks."""

    def __init__(self, blocks: Blocks, products: Features | None = None) -> None:
        """`products` are those of the blocks' signatures, (bands, blocks, blocks), if known."""
        self.blocks = blocks
        self._products = (
            np.array([x @ x.T for x in blocks.by_band()]) if products is None else products
        )
        self.onsets: Scores = blocks.onsets.sum(axis=1, dtype=np.float64)

    def then(self, block: Blocks) -> "Likeness":
        """With one more block."""
        blocks, size = self.blocks.then(block), len(self.onsets) + 1
        products = np.empty((len(self._products), size, size), np.float32)
        products[:, :-1, :-1] = self._products
        products[:, -1] = products[:, :, -1] = [x @ x[-1] for x in blocks.by_band()]
        return Likeness(blocks, products)

    def last(self, count: int) -> "Likeness":
        return Likeness(self.blocks.last(count), self._products[:, -count:, -count:])

    @cached_property
    def _weights(self) -> Scores:
        apart = np.abs(np.arange(len(self.onsets)) - np.arange(len(self.onsets))[:, None])
        return np.asarray(np.exp(-apart / _MEMORY) * (apart >= _APART))

    @cached_property
    def _sums(self) -> Scores:
        return np.asarray(self._products[0] * self._weights)

    @cached_property
    def pairs(self) -> Scores:
        """(blocks, blocks) how many pairs of onsets each likeness rests on."""
        return np.asarray(self.blocks.onsets @ self.blocks.onsets.T * self._weights)

    def between(self, groups: Scores) -> Scores:
        """(groups, groups)"""
        return np.asarray(groups.T @ self._sums @ groups / (groups.T @ self.pairs @ groups + 1e-9))

    def cosines(self, groups: Scores) -> Scores:
        """(groups, groups) near 1 for one place, and near 0 for two."""
        return _cosines(self.between(groups))

    def one_seat(self, groups: Scores) -> Flags:
        """(groups, groups) which differ only as a talker does who leans or turns.

        That changes the pattern of the high notes altogether, and leaves that of the low ones.
        """
        onsets = self.blocks.onsets[:, :LOW_BINS]
        pairs = groups.T @ (onsets @ onsets.T * self._weights) @ groups
        low = _cosines(groups.T @ (self._products[1] * self._weights) @ groups / (pairs + 1e-9))
        kept = low > np.maximum(_SEAT_COSINE, self.cosines(groups) + _SEAT_MARGIN)
        return np.asarray(kept & (pairs > _SEAT_PAIRS))

    def shares(self, groups: Scores) -> Scores:
        """(blocks, groups) the share of each block's onsets that is like each group."""
        return _unmixed(self._sums @ groups / (self.pairs @ groups + 1e-9), self.between(groups))

    def novelty(self, group: Scores, known: Scores) -> tuple[float, float]:
        """How unlike a (blocks,) group is to every mixture of the known ones.

        Returns:
            That as a squared sine, and in standard errors.
        """
        likeness = self.between(np.column_stack([known, group]))
        across, own = likeness[-1, :-1], likeness[-1, -1]
        novel = own - _unmixed(across[None], likeness[:-1, :-1])[0] @ across
        channels = math.isqrt(self.blocks.signatures.shape[1] // self.blocks.onsets.shape[1])
        variance = (channels - 1) / (channels + 1) / channels**2  # of unrelated onsets' product
        error = math.sqrt(2 * variance * group**2 @ self.pairs @ group**2) + 1e-9
        return novel / max(own, 1e-9), novel * (group @ self.pairs @ group) / error

    def sides(self, chosen: Flags) -> Scores:
        """(blocks,) whose signs part the chosen blocks into the two kinds that are least alike."""
        among, scale = np.ix_(chosen, chosen), self.onsets[chosen] ** -0.5
        sums, pairs = self._sums[among], self.pairs[among]
        surprise = (sums - pairs * sums.sum() / (pairs.sum() + 1e-9)) * np.outer(scale, scale)
        sides = np.zeros(len(chosen))
        sides[chosen] = np.linalg.eigh(surprise)[1][:, -1]
        return sides


def _cosines(likeness: Scores) -> Scores:
    sizes = np.sqrt(np.maximum(np.diag(likeness), 1e-4))
    return np.asarray(likeness / np.outer(sizes, sizes))


def _unmixed(to_groups: Scores, between: Scores) -> Scores:
    """(rows, groups) the shares, none negative, that best explain a likeness to each group."""
    # With few channels two places can be opposites, and any amount of one would cancel the other.
    offset = max(-between.min(), 0)
    between, to_groups = between + offset + 1e-3 * np.eye(len(between)), to_groups + offset
    shares = np.zeros(to_groups.shape)
    # Coordinate descent: the groups are far from parallel, so a few sweeps settle it.
    for _ in range(1 if len(between) == 1 else 6):
        for group, row in enumerate(between):
            step = (to_groups[:, group] - shares @ row) / row[group]
            shares[:, group] = (shares[:, group] + step).clip(0, _MOST_SHARE)
    return shares
