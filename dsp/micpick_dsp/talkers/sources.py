"""The places from which sound is coming, and the share of each in every 100 ms.

All is judged by likeness: the mean product of the signatures of two onsets at one frequency and
at different times. How alike one talker's onsets are depends on the room and on the number of
channels, so likeness is only ever compared with other likeness, never with a fixed number.
"""

from collections.abc import Iterator

import numpy as np

from micpick_dsp.talkers.signatures import Blocks
from micpick_dsp.types import Features, Flags, Scores

WINDOW = 60
"""Blocks that are kept, and whose shares may still be revised."""
_MEMORY = 30  # blocks in which a pair's weight falls to 1/e: people move as they talk
# Neighbouring blocks share a pitch and its echo, and are alike wherever they come from.
_APART = 2
_UNDECIDED = 15  # blocks for which unexplained sound waits to become a source
_FOUNDING_ONSETS = 150
_EXPLAINED = 0.65
_MOST_SOURCES = 5
_MOST_SHARE = 2.0  # above one, a block is purer than those that its source is known by

# A new source must be this unlike all mixtures of the known ones (as a squared sine), ...
_LEAST_NOVELTY = 0.55
# ... at least this much of one place as they are, ...
_LEAST_FOCUS = 0.25
# ... and both by this many standard errors.
_LEAST_EVIDENCE = 7.0
_LEAST_BLOCKS = 3
_LASTING = 0.25
_SURPLUS, _SURPLUS_ONSETS, _PC = 1.3, 120, -0.1
_PART, _SMOOTH, _PQ = 1, 0, 0.7
_PARTING_NOVELTY, _PARTING_EVIDENCE = 0.8, 10.0
_LEAST_PAIRS = 1.0
_SAME_COSINE, _SAME_COSINE_YOUNG = 0.7, 0.35
_YOUNG_ONSETS = 300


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
        if len(self.sources) < _MOST_SOURCES and (self._admit_newcomer() or self._part_voices()):
            self.sources.append(next(self._numbers))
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
        # Two that are both founded on a syllable or two would differ even if they were one.
        young = self.onsets @ self._members < _YOUNG_ONSETS
        cosines -= np.where(np.outer(young, young), _SAME_COSINE_YOUNG, _SAME_COSINE)
        # Two talkers divide the onsets between them. Two halves of one both lay claim to them.
        both = np.minimum(self.shares[:, :, None], self.shares[:, None]).T * self.onsets
        claimed = both @ self.shares.sum(axis=1) / (both.sum(axis=2) + 1e-9)
        halves = (claimed > _SURPLUS) & (both.sum(axis=2) > _SURPLUS_ONSETS) & (young | young[:, None])
        cosines[np.triu(halves, 1)] = 1
        if cosines.max() > 0:
            older, newer = divmod(int(cosines.argmax()), len(cosines))
            self.merged[self.sources[newer]] = self.sources[older]
            self._members[:, older] += self._members[:, newer]
            self._drop(newer)
            self._assign()

    def _admit_newcomer(self) -> bool:
        """Found a source on recent blocks that are like each other and unlike every known one."""
        unexplained = 1 - self.shares.sum(axis=1)
        # The beginning and the end of one talker's syllable may differ, but they even out.
        lasting = nearby(unexplained * self.onsets) > _LASTING * nearby(self.onsets)
        weights = np.square(unexplained) * (unexplained > 1 - _EXPLAINED) * lasting
        weights *= self._comparable
        weights[:-_UNDECIDED] = 0
        if not self._earns_a_place(weights, self._members, _LEAST_NOVELTY, _LEAST_EVIDENCE):
            return False
        self._members = np.column_stack([self._members * (weights == 0)[:, None], weights])
        return True

    def _part_voices(self) -> bool:
        """Two who begin together found one source. Its blocks then fall into two unlike kinds."""
        column = int((self.onsets @ (self._members * self._recent[:, None])).argmax())
        own = self._members[:, column]
        others = np.delete(self.shares, column, axis=1).sum(axis=1)
        blocks = np.flatnonzero(self._recent & (others < 1 - _EXPLAINED) & (self.onsets > 8) & self._comparable)
        if len(blocks) < 3 * _LEAST_BLOCKS or not _PART:
            return False
        among, scale = np.ix_(blocks, blocks), self.onsets[blocks] ** -0.5
        sums, pairs = self._sums[among], self._pairs[among]
        surprise = (sums - pairs * sums.sum() / (pairs.sum() + 1e-9)) * np.outer(scale, scale)
        side = np.zeros(len(self))
        side[blocks] = np.linalg.eigh(surprise)[1][:, -1]
        if side[1:] @ side[:-1] < _SMOOTH:  # the kinds take turns within syllables: one talker
            return False
        side[blocks] *= scale
        kinds = np.square(np.clip([side, -side] / np.quantile(np.abs(side[blocks]), _PQ), 0, 1)).T
        if (self.onsets @ kinds).min() < _FOUNDING_ONSETS:
            return False
        # The kind that is more like what came first goes on as the known source.
        earliest = own * (np.cumsum(own * self.onsets) <= _FOUNDING_ONSETS)
        kept, new = kinds.T[np.argsort(-self._likeness(np.column_stack([kinds, earliest]))[-1, :2])]
        between = self._likeness(kinds)
        if between[0, 1] > _PC * np.sqrt(abs(between[0, 0] * between[1, 1])):
            return False
        members = self._members.copy()
        members[:, column] = kept
        if not (
            self._earns_a_place(new, members, _PARTING_NOVELTY, _PARTING_EVIDENCE)
            and self._earns_a_place(kept, new[:, None], _PARTING_NOVELTY, _PARTING_EVIDENCE)
        ):
            return False
        self._members = np.column_stack([members, new])
        return True

    @property
    def _recent(self) -> Flags:
        return np.arange(len(self)) >= len(self) - 2 * _UNDECIDED

    def _earns_a_place(
        self, weights: Scores, members: Scores, novelty: float, evidence: float
    ) -> bool:
        """Whether blocks, given as weights, come from one place that is none of the members'."""
        if (weights * self.onsets > 2).sum() < _LEAST_BLOCKS:
            return False
        likeness = self._likeness(np.column_stack([members, weights]))
        known, across, own = likeness[:-1, :-1], likeness[-1, :-1], likeness[-1, -1]
        novel = own - _unmixed(across[None], known)[0] @ across
        channels = np.sqrt(self._blocks.signatures.shape[1] / self._blocks.onsets.shape[1])
        squares = np.square(weights)
        variance = (channels - 1) / (channels + 1) / channels**2  # of unrelated onsets' product
        error = np.sqrt(2 * variance * squares @ self._pairs @ squares)
        return bool(
            novel > novelty * own
            and own > _LEAST_FOCUS * np.diag(known).min()
            and novel * (weights @ self._pairs @ weights) > evidence * error
        )


def nearby(values: Scores) -> Scores:
    """(blocks,) each summed with its two neighbours."""
    return np.convolve(values, np.ones(3))[1:-1]


def _unmixed(to_sources: Scores | Features, between: Scores) -> Scores:
    """(groups, sources) the shares, none negative, that best explain a likeness to each source."""
    # With few channels two places can be opposites, and any amount of one would cancel the other.
    offset = max(-between.min(), 0)
    between, to_sources = between + offset + 1e-3 * np.eye(len(between)), to_sources + offset
    shares = np.zeros(to_sources.shape)
    # Coordinate descent: the sources are far from parallel, so a few sweeps settle it.
    for _ in range(1 if len(between) == 1 else 6):
        for source, row in enumerate(between):
            step = (to_sources[:, source] - shares @ row) / row[source]
            shares[:, source] = (shares[:, source] + step).clip(0, _MOST_SHARE)
    return shares
