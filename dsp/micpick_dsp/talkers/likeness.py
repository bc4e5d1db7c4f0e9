"""How alike blocks of sound are in where they come from.

Likeness is the mean product of the signatures of two onsets at one frequency and at different
times. How alike one talker's onsets are depends on the room and on the number of channels, so
likeness is only ever compared with other likeness, never with a fixed number.

Groups of blocks are given as (blocks, groups) weights.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from micpick_dsp.talkers.signatures import LOW_BINS, Blocks
from micpick_dsp.types import Features, Flags, Scores

_MEMORY = 30  # blocks in which a pair's weight falls to 1/e: people move as they talk
# Neighbouring blocks share a pitch and its echo, and are alike wherever they come from.
_APART = 2
_MOST_SHARE = 2.0  # above one, a block is purer than those that its position is known by
# In the low band, two poses in one seat have a cosine of about 0.8, and two seats under 0.4.
_SEAT_COSINE, _SEAT_MARGIN, _SEAT_PAIRS = 0.62, 0.15, 20
# The same for poses that are known by whole words: how many of the lowest bins count, and their
# cosine. Among microphones far apart only the longest waves ignore a lean; on one small device
# those come alike from every seat. Higher ones split a seat, and lower ones join two.
_WIDE_SEAT, _COMPACT_SEAT = (5, 0.42), (LOW_BINS, 0.66)
_ROUNDS = 16  # enough for twenty groups to settle within a few hundredths


class Likeness:
    """Of every pair in a window of blocks.

    Args:
        remembered: So many come first that have no place in time, and count alike for all others.
        wide: The microphones are far apart, even for the longest waves.
        products: Those of the blocks' signatures, (bands, blocks, blocks), if known.
    """

    def __init__(
        self, blocks: Blocks, remembered: int, wide: bool, products: Features | None = None
    ) -> None:
        self.blocks, self.remembered, self.wide = blocks, remembered, wide
        self._products = (
            np.array([x @ x.T for x in blocks.by_band()]) if products is None else products
        )
        self._low: dict[int, Scores] = {}
        self.onsets: Scores = blocks.onsets.sum(axis=1, dtype=np.float64)

    def then(self, block: Blocks) -> "Likeness":
        """With one more block."""
        blocks, size = self.blocks.then(block), len(self.onsets) + 1
        products = np.empty((len(self._products), size, size), np.float32)
        products[:, :-1, :-1] = self._products
        products[:, -1] = products[:, :, -1] = [x @ x[-1] for x in blocks.by_band()]
        return Likeness(blocks, self.remembered, self.wide, products)

    def rows(self, chosen: Flags) -> "Likeness":
        remembered, products = int(chosen[: self.remembered].sum()), self._products[:, chosen]
        return Likeness(self.blocks.rows(chosen), remembered, self.wide, products[..., chosen])

    @cached_property
    def _weights(self) -> Scores:
        return _weights(len(self.onsets), self.remembered)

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
        least = np.maximum(_SEAT_COSINE, self.cosines(groups) + _SEAT_MARGIN)
        return np.asarray(self._low_cosines(groups, LOW_BINS) > least)

    def seat_lead(self, groups: Scores) -> Scores:
        """(groups, groups) above zero for poses in one seat that are each known by a few words."""
        bins, least = _WIDE_SEAT if self.wide else _COMPACT_SEAT
        return self._low_cosines(groups, bins) - least

    def lowest(self) -> "Likeness":
        """Of only those bins by which `seat_lead` goes."""
        bins, _ = _WIDE_SEAT if self.wide else _COMPACT_SEAT
        return Likeness(self.blocks.below(bins), self.remembered, self.wide)

    def _low_cosines(self, groups: Scores, bins: int) -> Scores:
        """Of the lowest bins alone; zero where those have too few onsets to tell."""
        sums, pairs = groups.T @ self._below(bins) @ groups
        return np.asarray(_cosines(sums / (pairs + 1e-9)) * (pairs > _SEAT_PAIRS))

    def _below(self, bins: int) -> Scores:
        """(2, blocks, blocks) the sums and the pairs."""
        if bins not in self._low:
            low = self.blocks.below(bins)
            products = self._products[1] if bins == LOW_BINS else low.signatures @ low.signatures.T
            self._low[bins] = np.array([products, low.onsets @ low.onsets.T]) * self._weights
        return self._low[bins]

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


@lru_cache(maxsize=64)
def _weights(size: int, remembered: int) -> Scores:
    """(blocks, blocks)"""
    apart = np.abs(np.arange(size) - np.arange(size)[:, None])
    weights = np.exp(-apart / _MEMORY) * (apart >= _APART)
    weights[:remembered], weights[:, :remembered] = (
        apart[:remembered] > 0,
        apart[:, :remembered] > 0,
    )
    return np.asarray(weights)


def _cosines(likeness: Scores) -> Scores:
    sizes = np.sqrt(np.maximum(np.diag(likeness), 1e-4))
    return np.asarray(likeness / np.outer(sizes, sizes))


def _unmixed(to_groups: Scores, between: Scores) -> Scores:
    """(rows, groups) the shares, none negative, that best explain a likeness to each group."""
    # With few channels two places can be opposites, and any amount of one would cancel the other.
    # So the shares are held to a sum of about one, with a last group for all that is unknown.
    offset, size = max(-between.min(), 0), len(between)
    if size == 1:
        return np.asarray((to_groups / (max(between[0, 0], 0) + 1e-3)).clip(0, _MOST_SHARE))
    known, between = between, np.diag(np.full(size + 1, 1e-3)) + offset
    between[:size, :size] += known
    to_groups = np.column_stack([to_groups, np.zeros(len(to_groups))]) + offset
    # Accelerated projected gradient, with steps too short to overshoot.
    steps = 1 / (np.abs(between).sum(axis=0) + 1e-9)
    update, pull = np.eye(len(between)) - between * steps, to_groups * steps
    shares = ahead = np.zeros(to_groups.shape)
    for number in range(_ROUNDS):
        before, shares = shares, np.minimum(np.maximum(ahead @ update + pull, 0), _MOST_SHARE)
        ahead = shares + number / (number + 3) * (shares - before)
    return shares[:, :size]
