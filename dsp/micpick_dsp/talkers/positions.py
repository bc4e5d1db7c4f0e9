"""The places from which sound is coming, and the share of each in every 100 ms.

Each block's signature is shared out among the seats and the stretch's other positions. To split one
talker in two would double their words, so a new position must last for several syllables, be like
itself across them, be unlike any mixture of the known ones, and differ in the low notes too.
Positions that turn out alike, or that both lay claim to the same onsets, are merged again.
"""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from micpick_dsp.talkers.likeness import Likeness
from micpick_dsp.talkers.poses import change_of_pose
from micpick_dsp.talkers.signatures import Blocks
from micpick_dsp.types import Flags, Scores

WINDOW = 60
"""Blocks that are kept, and whose shares may still be revised."""
_UNDECIDED = 15  # blocks for which unexplained sound waits to become a position
# Beside the seats. Each costs time in every block, and more are seldom all talkers.
_MOST_POSITIONS = 5
_FOUNDING_ONSETS, _YOUNG_ONSETS = 150, 300  # a syllable has about 100
# The least that founds a position, and that makes a block or a pose worth judging. With fewer a
# knock becomes a talker; with more a short answer is missed.
_LEAST_BLOCKS, _LEAST_ONSETS = 3, 8
_LEAST_PURE = 3  # onsets of a position alone. With fewer, it stays known by those that it had
_UNEXPLAINED, _LASTING = 0.35, 0.25  # shares of a block, and of it and its neighbours
# Groups that may explain a block. A little of each of many poses adds up to any newcomer's sound.
_AT_ONCE = 2

# What a new position must show: its `novelty`, as a squared sine and in standard errors. Lower ones
# find few more talkers, and split some. A parting picks its own best case, and needs more.
_ADMISSION, _PARTING = (0.55, 7.0), (0.8, 10.0)
# The most that two kinds of block may be alike. Higher splits one talker's high and low sounds;
# lower leaves two who began together as one.
_PARTING_COSINE = 0.15
_LEAST_FOCUS = 0.25  # how much of one place it is, beside the known ones

# A stretch's first sound goes to a seat once it has this many onsets, and that share is like it.
_PLACING_ONSETS, _PLACED = 30, 0.4
_SEATED = 0.5  # a position with less `novelty` than this, beside the seats, is one of them
_NEW_POSE = -0.05  # the `seat_lead` for that: lenient, since a new pose is known by few onsets

# Positions more alike are merged. Lower joins neighbours; higher leaves one talker as two, which
# doubles their words.
_SAME_COSINE, _SAME_COSINE_YOUNG = 0.7, 0.35
# The sum of a block's shares. A little over one, for their errors: with more, a position is heard
# in another's talk; with less, a soft one is lost in overlap.
_MOST_CLAIMED = 1.1
# The sum of two seats' shares. With more, one is heard in a neighbour; with less, not in overlap.
_MOST_SEATED = 1.2
# Two positions are one if their shares add up to this, over about a syllable of onsets. Lower ones
# merge two who talk at once; higher ones leave a split talker split for longer.
_OVERCLAIMED, _CONTESTED_ONSETS = 1.3, 120


class PositionTracker:
    """Follows one stretch. It starts with one position and the room's seats, if it is told of any.
    Any other position has to earn its place.

    A position is known by one group of blocks, and a seat by one for each of its poses.

    Attributes:
        merged: For each position that turned out to be another, that other.
    """

    def __init__(self, blocks: Blocks, first: int, numbers: Iterator[int]) -> None:
        """`first` is the number of the first position, and `numbers` are for those to come."""
        self._numbers, self._owners = numbers, [first]
        self.merged: dict[int, int] = {}
        self._likeness, self._unplaced = Likeness(blocks, 0, False), True
        self._shares = np.ones((len(blocks.onsets), 1))
        self._members = self._shares
        """(rows, groups) weights. Remembered poses come first, with two rows of their own each;
        the other rows are the blocks. `_owners` has each group's position."""

    def __len__(self) -> int:
        return len(self._members) - self._likeness.remembered

    @property
    def positions(self) -> list[int]:
        """Their numbers: those of the seats, and then the others, oldest first."""
        return [*dict.fromkeys(self._owners)]

    @property
    def seats(self) -> set[int]:
        """Those of the positions."""
        return {*self._owners[: self._remembered]}

    @property
    def _remembered(self) -> int:
        return self._likeness.remembered // 2

    @property
    def has_stranger(self) -> bool:
        """Whether talk has come from a seat or in a pose that is not remembered."""
        return not self._unplaced and len(self._owners) > self._remembered

    def _by_position(self, values: Scores) -> Scores:
        """(rows, groups) summed to (rows, positions)."""
        return np.asarray(values @ np.equal.outer(self._owners, self.positions))

    @property
    def onsets(self) -> Scores:
        """(blocks,)"""
        return self._onsets[-len(self) :]

    @property
    def _onsets(self) -> Scores:
        return self._likeness.onsets

    def heard(self) -> Scores:
        """(blocks, positions) the shares of each block's onsets; noisy where those are few.

        Where they add up to more than all, that is settled for the best-known position. One that
        has been heard only in overlap has taken on some of the other's sounds, at frequencies
        where it had none of its own. Among seats it is settled for the one that has most.
        """
        known, shares = (
            self._likeness.pairs[-len(self) :] @ self._members,
            self._shares[-len(self) :],
        )
        known, shares = self._by_position(known), self._by_position(shares)
        seated = np.arange(len(self.positions)) < len(self.seats)
        most = (shares * seated).max(axis=1, keepdims=True)
        shares = np.where(
            seated & (shares < most), np.minimum(shares, np.maximum(_MOST_SEATED - most, 0)), shares
        )
        first = (
            seated
            if seated.any()
            else np.arange(len(seated)) == known.argmax(axis=1, keepdims=True)
        )
        left = np.maximum(_MOST_CLAIMED - (shares * first).sum(axis=1, keepdims=True), 0)
        claimed = (shares * ~first).sum(axis=1, keepdims=True) + 1e-9
        return np.where(first, shares, shares * np.minimum(left / claimed, 1))

    def pose_change(self, position: int, latest: int) -> tuple[int, int] | None:
        """Within the latest blocks, how many ago a seat's sound left one pose and took another."""
        columns = [column for column, owner in enumerate(self._owners) if owner == position]
        if len(columns) < 2 or (latest := min(latest, len(self))) < 2:
            return None
        shares = self._shares[-latest:, columns]
        own = shares * (self._onsets[-latest:] * (shares.sum(axis=1) > _UNEXPLAINED))[:, None]
        return change_of_pose(own, self._likeness.cosines(self._members[:, columns]))

    def levels(self) -> Scores:
        """(positions, channels) each channel's share of each position's sound."""
        weights = np.sqrt(self._onsets)[:, None] + 1e-9
        shares = self._by_position(self._shares) / (self._shares.sum(axis=1, keepdims=True) + 1e-9)
        fitted = np.linalg.lstsq(shares * weights, self._likeness.blocks.levels / weights)[0]
        fitted = np.maximum(fitted, 1e-4)
        return np.asarray(fitted / fitted.sum(axis=1, keepdims=True))

    def replace(
        self, blocks: Blocks | None, seats: list[int], halves: Blocks | None, wide: bool
    ) -> None:
        """Take the seats as they are now known, and the same blocks if they are signed anew.

        Args:
            seats, halves: Their positions, and two blocks for each.
        """
        blocks = blocks or self._likeness.blocks.rows(self._latest(len(self)))
        members = self._members[-len(self) :]
        # A seat that is no longer remembered goes on as one of this stretch.
        kept = [n >= self._remembered or own not in seats for n, own in enumerate(self._owners)]
        self._owners = [*seats, *compress(self._owners, kept)]
        remembered = np.eye(len(seats), len(self._owners)).repeat(2, axis=0)
        members = np.column_stack([np.zeros((len(members), len(seats))), members[:, kept]])
        self._shares = self._members = np.vstack([remembered, members])
        self._likeness = Likeness(halves.then(blocks) if halves else blocks, len(remembered), wide)

    def push(self, block: Blocks) -> None:
        """Take one more block, and revise the shares of all."""
        self._likeness = self._likeness.then(block)
        self._shares = self._members = np.vstack([self._members, np.zeros(len(self._owners))])
        self._keep(WINDOW)
        if len(self._owners) == 1 and not self.seats:
            self._unplaced |= bool(self._onsets @ self._members[:, 0] < _FOUNDING_ONSETS)
        if self._unplaced and not self._place_the_first():
            return
        self._assign()
        if len(self._owners) > max(self._remembered, 1):
            self._merge_twins()
            self._seat_strangers()
        if len(self._owners) - self._remembered < _MOST_POSITIONS and (
            self._admit_newcomer() or self._part_voices()
        ):
            self._owners.append(next(self._numbers))
            self._assign()
            self._seat_strangers()

    def forget(self, position: int, blocks_since: int) -> None:
        """Drop a position that is no seat, and all but the blocks since it was last heard."""
        while position in self._owners:
            self._drop(self._owners.index(position))
        self._keep(blocks_since)

    def _latest(self, blocks: int) -> Flags:
        """(rows,)"""
        return np.arange(len(self._members))[::-1] < min(blocks, len(self))

    def _keep(self, blocks: int) -> None:
        if blocks < len(self):
            kept = self._latest(blocks) | ~self._latest(len(self))
            self._likeness = self._likeness.rows(kept)
            self._members, self._shares = self._members[kept], self._shares[kept]

    def _drop(self, column: int) -> None:
        del self._owners[column]
        self._members, self._shares = (
            np.delete(x, column, 1) for x in (self._members, self._shares)
        )

    def _place_the_first(self) -> bool:
        """Until there is enough to tell by, all belongs to the one who has the floor."""
        blocks, count = self._latest(len(self)), self.onsets.sum()
        self._members[:, -1], self._shares = blocks, self._members
        if self.seats and count >= _PLACING_ONSETS:
            shares = self.onsets @ self._likeness.shares(self._members[:, :-1])[blocks] / count
            if shares.max() > _PLACED:
                self._join(len(self._owners) - 1, int(shares.argmax()))
                self._members[blocks], self._unplaced = 0, False
        self._unplaced &= bool(count < _FOUNDING_ONSETS)
        return not self._unplaced

    def _assign(self) -> None:
        self._shares = self._likeness.shares(self._members)
        # The blocks in which a position is most nearly alone say best where it is.
        total = self._shares.sum(axis=1, keepdims=True)
        purity = np.square(np.clip(2 * self._shares - total, 0, 1.2))
        purity[-_UNDECIDED:] *= total[-_UNDECIDED:] > 1 - _UNEXPLAINED
        purity[: -len(self)] = self._members[: -len(self)]
        self._members = np.where(self._onsets @ purity > _LEAST_PURE, purity, self._members)

    def _hand_over(self, column: int, position: int) -> None:
        before, self._owners[column] = self._owners[column], position
        if before not in self._owners:
            self.merged[before] = position

    def _seat_strangers(self) -> None:
        """A position may be a new pose in a remembered seat."""
        seats, remembered = self.seats, self._remembered
        for column in range(remembered, len(self._owners) if seats else 0):
            if (
                self._onsets @ self._members[:, column] < _LEAST_ONSETS
                and self._owners[column] in seats
            ):
                return self._drop(column)
            if self._owners[column] not in seats:
                known = self._by_position(self._members)[:, : len(seats)]
                lead = self._likeness.seat_lead(np.c_[known, self._members[:, column]])[-1, :-1]
                if lead.max() > _NEW_POSE:
                    self._hand_over(column, self.positions[int(lead.argmax())])

    def _join(self, column: int, kept: int) -> None:
        self._hand_over(column, self._owners[kept])
        self._members[:, kept] += self._members[:, column]
        self._drop(column)

    def _merge_twins(self) -> None:
        young = self._onsets @ self._members < _YOUNG_ONSETS
        # Two that are both known by a syllable or two would differ even if they were one.
        least = np.where(np.outer(young, young), _SAME_COSINE_YOUNG, _SAME_COSINE)
        twins = (cosines := self._likeness.cosines(self._members)) > least
        twins[self._remembered :] |= self._likeness.one_seat(self._members)[self._remembered :]
        # Two talkers divide the onsets between them. Two halves of one both lay claim to them.
        both = np.minimum(self._shares[:, :, None], self._shares[:, None]).T * self._onsets
        contested, claimed = both.sum(axis=2), both @ self._shares.sum(axis=1)
        overclaimed = (contested > _CONTESTED_ONSETS) & (claimed > _OVERCLAIMED * contested)
        twins |= overclaimed & (young | young[:, None])
        twins[:, : (seats := self._remembered)] = False
        for column in range(seats, len(twins) if seats else 0):
            group, known = self._members[:, column], self._members[:, :seats]
            if self._likeness.novelty(group, known)[0] < _SEATED:
                twins[:seats, column] |= cosines[:seats, column] == cosines[:seats, column].max()
        if (twins := np.triu(twins, 1)).any():
            older, newer = np.unravel_index(np.where(twins, cosines, -2).argmax(), twins.shape)
            self._join(int(newer), int(older))
            self._assign()

    def _comparable(self, latest: int) -> Flags:
        """Of the latest blocks. A hiss shares no frequency with a vowel, and so has no likeness."""
        pairs = (self._likeness.pairs @ self._members).min(axis=1)
        return np.asarray((pairs >= self._onsets) & self._latest(latest))

    def _admit_newcomer(self) -> bool:
        """Found a position on recent blocks that are like each other and unlike every known one."""
        unexplained = 1 - np.sort(self._shares, axis=1)[:, -_AT_ONCE:].sum(axis=1)
        # The beginning and the end of one talker's syllable may differ, but they even out.
        onsets = self._onsets * self._latest(len(self))
        lasting = nearby(unexplained * onsets) > _LASTING * nearby(onsets)
        chosen = (unexplained > _UNEXPLAINED) & lasting & self._comparable(_UNDECIDED)
        group = np.square(unexplained) * chosen
        if not self._earns_a_place(group, self._members, _ADMISSION):
            return False
        self._members = np.column_stack([self._members * ~chosen[:, None], group])
        return True

    def _part_voices(self) -> bool:
        """Two who begin together found one position. Its blocks then fall into two unlike kinds."""
        recent = self._comparable(2 * _UNDECIDED)
        column = int(((self._onsets * recent) @ self._members).argmax())
        others = np.delete(self._shares, column, axis=1).sum(axis=1)
        chosen = recent & (others < _UNEXPLAINED) & (self._onsets > _LEAST_ONSETS)
        if column < self._remembered or chosen.sum() < 3 * _LEAST_BLOCKS:
            return False
        sides = self._likeness.sides(chosen)
        if sides[1:] @ sides[:-1] < 0:  # the kinds take turns within syllables: one talker
            return False
        sides /= np.sqrt(self._onsets + 1e-9)
        clear = np.sort(np.abs(sides[chosen]))[int(0.7 * chosen.sum())] + 1e-9
        kinds = np.square(np.clip(np.column_stack([sides, -sides]) / clear, 0, 1))
        few = (self._onsets @ kinds).min() < _FOUNDING_ONSETS
        if few or self._likeness.cosines(kinds)[0, 1] > _PARTING_COSINE:
            return False
        # The kind that is more like what came first goes on as the known position.
        members = self._members.copy()
        first = members[:, column] * (
            np.cumsum(members[:, column] * self._onsets) <= _FOUNDING_ONSETS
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
        if (group * self._onsets > 2).sum() < _LEAST_BLOCKS:
            return False
        together = np.column_stack([known, group])
        *theirs, own = np.diag(self._likeness.between(together))
        return bool(
            own > _LEAST_FOCUS * min(theirs)
            and np.greater(self._likeness.novelty(group, known), needed).all()
            and not self._likeness.one_seat(together)[-1, self._remembered : -1].any()
        )


def nearby(values: Scores) -> Scores:
    """(blocks,) each summed with its two neighbours."""
    return np.convolve(values, np.ones(3))[1:-1]
