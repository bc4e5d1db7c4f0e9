"""The places from which sound is coming, and the share of each in every 100 ms.

All is judged by likeness: the mean product of the signatures of two onsets at one frequency and
at different times. How alike one talker's onsets are depends on the room and on the number of
channels, so likeness is only ever compared with other likeness, never with a fixed number.
"""

from collections.abc import Iterator

import numpy as np

from micpick_dsp.talkers.signatures import Blocks
from micpick_dsp.types import Features, Scores

WINDOW = 60
"""Blocks that are kept, and whose shares may still be revised."""
_MEMORY = 30  # blocks in which a pair's weight falls to 1/e: people move as they talk
# Neighbouring blocks share a pitch and its echo, and are alike wherever they come from.
_APART = 2
_UNDECIDED = 15  # blocks for which unexplained sound waits to become a source
_FOUNDING_ONSETS = 150
_EXPLAINED = 0.65
_MOST_SOURCES = 5

# A new source must be this unlike all mixtures of the known ones (as a squared sine), ...
_LEAST_NOVELTY = 0.55
# ... at least this much of one place as they are, ...
_LEAST_FOCUS = 0.25
# ... and both by this many standard errors.
_LEAST_EVIDENCE = 5.0
_LEAST_BLOCKS = 3
_LEAST_PAIRS = 1.0
_SAME_COSINE = 0.75


class SourceTracker:
    """Follows one stretch. It starts with one source, and any other has to earn its place.

    Attributes:
        sources: Their numbers, oldest first.
        shares: (blocks, sources) of each block's onsets; noisy where those are few.
        merged: For each source that turned out to be another, that other.
    """

    def __init__(self, blocks: Blocks, first: int, numbers: Iterator[int]) -> None:
        """`first` is the number of the first source, and `numbers` are for those to come."""
        self._numbers, self.sources = numbers, [first]
        self.merged: dict[int, int] = {}
        self._members = np.ones((len(blocks.onsets), 1))
        self.shares = np.ones_like(self._members)
        self.replace(blocks)

    def __len__(self) -> int:
        return len(self._members)

    @property
    def onsets(self) -> Scores:
        """(blocks,)"""
        return np.asarray(self._blocks.onsets.sum(axis=1), np.float64)

    def levels(self) -> Scores:
        """(sources, channels) each channel's share of each source's sound."""
        weights = np.sqrt(self.onsets)[:, None]
        shares = np.maximum(self.shares, 0)
        shares /= shares.sum(axis=1, keepdims=True) + 1e-9
        fitted = np.linalg.lstsq(shares * weights, self._blocks.levels / (weights + 1e-9))[0]
        fitted = np.maximum(fitted, 1e-4)
        return np.asarray(fitted / fitted.sum(axis=1, keepdims=True))

    def replace(self, blocks: Blocks) -> None:
        """Take the same blocks, signed anew."""
        self._blocks = blocks
        self._products = blocks.signatures @ blocks.signatures.T

    def push(self, block: Blocks) -> None:
        """Take one more block, and revise the shares of all."""
        self._blocks = self._blocks.then(block)
        products = np.empty((len(self) + 1,) * 2, np.float32)
        products[:-1, :-1] = self._products
        products[-1] = products[:, -1] = self._blocks.signatures @ block.signatures[0]
        self._products = products
        self._members = np.vstack([self._members, np.zeros(len(self.sources))])
        self._keep(WINDOW)
        self._revise()

    def forget(self, source: int, blocks_since: int) -> None:
        """Drop a source, and all but the blocks since it was last heard."""
        column = self.sources.index(source)
        self._drop(column)
        self._keep(blocks_since)
        self.shares = np.delete(self.shares, column, axis=1)[-blocks_since:]

    def _keep(self, blocks: int) -> None:
        kept, self._blocks = slice(-blocks, None), self._blocks.last(blocks)
        self._products, self._members = self._products[kept, kept], self._members[kept]

    def _drop(self, column: int) -> None:
        del self.sources[column]
        self._members = np.delete(self._members, column, axis=1)

    def _revise(self) -> None:
        apart = np.abs(np.arange(len(self)) - np.arange(len(self))[:, None])
        weights = np.exp(-apart / _MEMORY) * (apart >= _APART)
        self._sums = self._products * weights
        self._pairs = self._blocks.onsets @ self._blocks.onsets.T * weights
        if len(self.sources) == 1 and self.onsets @ self._members[:, 0] < _FOUNDING_ONSETS:
            # With too little to tell by, all belongs to the one who has the floor.
            self.shares = self._members = np.ones((len(self), 1))
            return
        self._assign()
        self._merge_twins()
        if len(self.sources) < _MOST_SOURCES and (newcomer := self._newcomer()) is not None:
            self.sources.append(next(self._numbers))
            self._members = np.column_stack([self._members * (newcomer == 0)[:, None], newcomer])
            self._assign()

    def _likeness(self, members: Scores) -> Scores:
        """(groups, groups) between groups of blocks, given as (blocks, groups) weights."""
        return np.asarray(
            members.T @ self._sums @ members / (members.T @ self._pairs @ members + 1e-9)
        )

    def _assign(self) -> None:
        members = self._members
        pairs = self._pairs @ members
        self.shares = _unmixed(self._sums @ members / (pairs + 1e-9), self._likeness(members))
        # A hiss shares no frequency with a vowel, and cannot be told from it by its place.
        self._comparable = pairs.min(axis=1) >= _LEAST_PAIRS * self.onsets
        # The blocks in which a source is most nearly alone say best where it is.
        total = self.shares.sum(axis=1, keepdims=True)
        purity = np.square(np.clip(2 * self.shares - total, 0, 1.2))
        purity[-_UNDECIDED:] *= total[-_UNDECIDED:] > _EXPLAINED
        self._members = np.where(self.onsets @ purity > _LEAST_BLOCKS, purity, members)

    def _merge_twins(self) -> None:
        likeness = self._likeness(self._members)
        sizes = np.sqrt(np.maximum(np.diag(likeness), 1e-9))
        cosines = np.triu(likeness / np.outer(sizes, sizes), 1)
        if cosines.max() > _SAME_COSINE:
            older, newer = divmod(int(cosines.argmax()), len(cosines))
            self.merged[self.sources[newer]] = self.sources[older]
            self._members[:, older] += self._members[:, newer]
            self._drop(newer)
            self._assign()

    def _newcomer(self) -> Scores | None:
        """The weights of recent blocks that are like each other and unlike every source."""
        unexplained = np.clip(1 - self.shares.sum(axis=1), 0, 1)
        weights = np.square(unexplained) * (unexplained > 1 - _EXPLAINED) * self._comparable
        weights[:-_UNDECIDED] = 0
        if (weights * self.onsets > 2).sum() < _LEAST_BLOCKS:
            return None
        likeness = self._likeness(np.column_stack([self._members, weights]))
        known, across, own = likeness[:-1, :-1], likeness[-1, :-1], likeness[-1, -1]
        novel = own - _unmixed(across[None], known)[0] @ across
        # Between unrelated onsets, the product has a deviation of about 1 / channels.
        channels = np.sqrt(self._blocks.signatures.shape[1] / self._blocks.onsets.shape[1])
        squares = np.square(weights)
        error = np.sqrt(2 * squares @ self._pairs @ squares) / channels
        earned = (
            novel > _LEAST_NOVELTY * own
            and own > _LEAST_FOCUS * np.diag(known).min()
            and novel * (weights @ self._pairs @ weights) > _LEAST_EVIDENCE * error
        )
        return weights if earned else None


def _unmixed(to_sources: Scores | Features, between: Scores) -> Scores:
    """(groups, sources) the shares, none negative, that best explain a likeness to each source."""
    between = between + np.diag(np.maximum(1e-4 - np.diag(between), 0))
    shares = np.zeros(to_sources.shape)
    # Coordinate descent: the sources are far from parallel, so a few sweeps settle it.
    for _ in range(1 if len(between) == 1 else 6):
        for source, row in enumerate(between):
            step = (to_sources[:, source] - shares @ row) / row[source]
            shares[:, source] = np.maximum(shares[:, source] + step, 0)
    return shares
