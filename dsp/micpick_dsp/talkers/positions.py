"""The places from which sound is coming, and the share of each in every 100 ms."""

from collections.abc import Iterator

import numpy as np

from micpick_dsp.talkers.likeness import Likeness
from micpick_dsp.talkers.signatures import Blocks
from micpick_dsp.types import Flags, Scores

WINDOW = 60
"""Blocks that are kept, and whose shares may still be revised."""
_UNDECIDED = 15  # blocks for which unexplained sound waits to become a position
_MOST_POSITIONS = 5
_FOUNDING_ONSETS, _YOUNG_ONSETS = 150, 300  # a syllable has about 100
_LEAST_BLOCKS, _LEAST_ONSETS = 3, 8
_UNEXPLAINED, _LASTING = 0.35, 0.25  # shares of a block, and of it and its neighbours

# What a new position must show: its `novelty`, as a squared sine and in standard errors. Lower ones
# find few more talkers, and split some. A parting picks its own best case, and needs more.
_ADMISSION, _PARTING = (0.55, 7.0), (0.8, 10.0)
_PARTING_COSINE = 0.15
_LEAST_FOCUS = 0.25  # how much of one place it is, beside the known ones

_SAME_COSINE, _SAME_COSINE_YOUNG = 0.7, 0.35
_MOST_CLAIMED = 1.1
_OVERCLAIMED, _CONTESTED_ONSETS = 1.3, 120


class PositionTracker:
    """Follows one stretch. It starts with one position, and any other has to earn its place.

    Attributes:
        positions: Their numbers, oldest first.
        shares: (blocks, positions) of each block's onsets; noisy where those are few.
        merged: For each position that turned out to be another, that other.
    """

    def __init__(self, blocks: Blocks, first: int, numbers: Iterator[int]) -> None:
        """`first` is the number of the first position, and `numbers` are for those to come."""
        self._numbers, self.positions = numbers, [first]
        self.merged: dict[int, int] = {}
        self._likeness = Likeness(blocks)
        self.shares = np.ones((len(blocks.onsets), 1))
        self._members = self.shares
        """(blocks, positions) the weights of the blocks by which each position is known."""

    def __len__(self) -> int:
        return len(self._members)

    @property
    def onsets(self) -> Scores:
        """(blocks,)"""
        return self._likeness.onsets

    def heard(self) -> Scores:
        """The shares, where they add up to more than all, settled for the best-known position.

        A position that has been heard only in overlap has taken on some of the other's sounds, at
        frequencies where it had none of its own.
        """
        known = self._likeness.pairs @ self._members
        first = np.arange(len(self.positions)) == known.argmax(axis=1, keepdims=True)
        left = np.maximum(_MOST_CLAIMED - (self.shares * first).sum(axis=1, keepdims=True), 0)
        claimed = (self.shares * ~first).sum(axis=1, keepdims=True) + 1e-9
        return np.where(first, self.shares, self.shares * np.minimum(left / claimed, 1))

    def levels(self) -> Scores:
        """(positions, channels) each channel's share of each position's sound."""
        weights = np.sqrt(self.onsets)[:, None] + 1e-9
        shares = self.shares / (self.shares.sum(axis=1, keepdims=True) + 1e-9)
        fitted = np.linalg.lstsq(shares * weights, self._likeness.blocks.levels / weights)[0]
        fitted = np.maximum(fitted, 1e-4)
        return np.asarray(fitted / fitted.sum(axis=1, keepdims=True))

    def replace(self, blocks: Blocks) -> None:
        """Take the same blocks, signed anew."""
        self._likeness = Likeness(blocks)

    def push(self, block: Blocks) -> None:
        """Take one more block, and revise the shares of all."""
        self._likeness = self._likeness.then(block)
        self._members = np.vstack([self._members, np.zeros(len(self.positions))])
        self._keep(WINDOW)
        if len(self.positions) == 1 and self.onsets @ self._members[:, 0] < _FOUNDING_ONSETS:
            # With too little to tell by, all belongs to the one who has the floor.
            self.shares = self._members = np.ones((len(self), 1))
            return
        self._assign()
        if len(self.positions) > 1:
            self._merge_twins()
        if len(self.positions) < _MOST_POSITIONS and (
            self._admit_newcomer() or self._part_voices()
        ):
            self.positions.append(next(self._numbers))
            self._assign()

    def forget(self, position: int, blocks_since: int) -> None:
        """Drop a position, and all but the blocks since it was last heard."""
        self._drop(self.positions.index(position))
        self._keep(blocks_since)

    def _keep(self, blocks: int) -> None:
        self._likeness = self._likeness.last(blocks)
        self._members, self.shares = self._members[-blocks:], self.shares[-blocks:]

    def _drop(self, column: int) -> None:
        del self.positions[column]
        self._members, self.shares = (np.delete(x, column, 1) for x in (self._members, self.shares))

    def _assign(self) -> None:
        self.shares = self._likeness.shares(self._members)
        # The blocks in which a position is most nearly alone say best where it is.
        total = self.shares.sum(axis=1, keepdims=True)
        purity = np.square(np.clip(2 * self.shares - total, 0, 1.2))
        purity[-_UNDECIDED:] *= total[-_UNDECIDED:] > 1 - _UNEXPLAINED
        self._members = np.where(self.onsets @ purity > _LEAST_BLOCKS, purity, self._members)

    def _merge_twins(self) -> None:
        young = self.onsets @ self._members < _YOUNG_ONSETS
        # Two that are both known by a syllable or two would differ even if they were one.
        least = np.where(np.outer(young, young), _SAME_COSINE_YOUNG, _SAME_COSINE)
        twins = self._likeness.cosines(self._members) > least
        twins |= self._likeness.one_seat(self._members)
        # Two talkers divide the onsets between them. Two halves of one both lay claim to them.
        both = np.minimum(self.shares[:, :, None], self.shares[:, None]).T * self.onsets
        contested, claimed = both.sum(axis=2), both @ self.shares.sum(axis=1)
        overclaimed = (contested > _CONTESTED_ONSETS) & (claimed > _OVERCLAIMED * contested)
        twins |= overclaimed & (young | young[:, None])
        for older, newer in np.argwhere(np.triu(twins, 1))[:1].tolist():
            self.merged[self.positions[newer]] = self.positions[older]
            self._members[:, older] += self._members[:, newer]
            self._drop(newer)
            self._assign()

    def _comparable(self, latest: int) -> Flags:
        """Of the latest blocks. A hiss shares no frequency with a vowel, and so has no likeness."""
        pairs = (self._likeness.pairs @ self._members).min(axis=1)
        return np.asarray((pairs >= self.onsets) & (np.arange(len(self)) >= len(self) - latest))

    def _admit_newcomer(self) -> bool:
        """Found a position on recent blocks that are like each other and unlike every known one."""
        unexplained = 1 - self.shares.sum(axis=1)
        # The beginning and the end of one talker's syllable may differ, but they even out.
        lasting = nearby(unexplained * self.onsets) > _LASTING * nearby(self.onsets)
        chosen = (unexplained > _UNEXPLAINED) & lasting & self._comparable(_UNDECIDED)
        group = np.square(unexplained) * chosen
        if not self._earns_a_place(group, self._members, _ADMISSION):
            return False
        self._members = np.column_stack([self._members * ~chosen[:, None], group])
        return True

    def _part_voices(self) -> bool:
        """Two who begin together found one position. Its blocks then fall into two unlike kinds."""
        recent = self._comparable(2 * _UNDECIDED)
        column = int(((self.onsets * recent) @ self._members).argmax())
        others = np.delete(self.shares, column, axis=1).sum(axis=1)
        chosen = recent & (others < _UNEXPLAINED) & (self.onsets > _LEAST_ONSETS)
        if chosen.sum() < 3 * _LEAST_BLOCKS:
            return False
        sides = self._likeness.sides(chosen)
        if sides[1:] @ sides[:-1] < 0:  # the kinds take turns within syllables: one talker
            return False
        sides /= np.sqrt(self.onsets + 1e-9)
        clear = np.sort(np.abs(sides[chosen]))[int(0.7 * chosen.sum())] + 1e-9
        kinds = np.square(np.clip(np.column_stack([sides, -sides]) / clear, 0, 1))
        few = (self.onsets @ kinds).min() < _FOUNDING_ONSETS
        if few or self._likeness.cosines(kinds)[0, 1] > _PARTING_COSINE:
            return False
        # The kind that is more like what came first goes on as the known position.
        members = self._members.copy()
        first = members[:, column] * (
            np.cumsum(members[:, column] * self.onsets) <= _FOUNDING_ONSETS
        )
        kept, new = kinds.T[np.argsort(-self._likeness.between(np.c_[kinds, first])[-1, :2])]
        members[:, column] = kept
        if not (
            self._earns_a_place(new, members, _PARTING)
            and self._earns_a_place(kept, new[:, None], _PARTING)
        ):
            return False
        self._members = np.column_stack([members, new])
        return True

    def _earns_a_place(self, group: Scores, known: Scores, needed: tuple[float, float]) -> bool:
        """Whether a group of blocks comes from one place, which is none of the known ones."""
        if (group * self.onsets > 2).sum() < _LEAST_BLOCKS:
            return False
        together = np.column_stack([known, group])
        *theirs, own = np.diag(self._likeness.between(together))
        return bool(
            own > _LEAST_FOCUS * min(theirs)
            and np.greater(self._likeness.novelty(group, known), needed).all()
            and not self._likeness.one_seat(together)[-1, :-1].any()
        )


def nearby(values: Scores) -> Scores:
    """(blocks,) each summed with its two neighbours."""
    return np.convolve(values, np.ones(3))[1:-1]
