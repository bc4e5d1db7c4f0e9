"""The places from which people have spoken in a room, learned from a few syllables at a time.

A seat takes about three seconds of its talker's speech, and three microphones. Someone who only
ever talks over others gets none. Seats are never stored, so a restart learns them anew.
"""

from collections import Counter
from dataclasses import replace
from itertools import chain, compress, count
from typing import NamedTuple

import numpy as np

from micpick_dsp.spectra import FRAMES_PER_S
from micpick_dsp.talkers.likeness import Likeness
from micpick_dsp.talkers.onsets import BIN_HZ
from micpick_dsp.talkers.pieces import Piece
from micpick_dsp.talkers.poses import sorted_by_place
from micpick_dsp.talkers.signatures import Blocks, SignatureExtractor
from micpick_dsp.types import Flags, Indices, Spectrum

_MOST_PIECES = 120  # a minute and a half of talk; sorting them costs their square
LEAST_CHANNELS = 3
"""To two, people on one side of them look alike however long they talk."""
# Each pose costs time in every block, and each map memory. With fewer, a full table loses seats,
# and a set of channels that comes back has to learn them again.
_MOST_POSES, _MOST_MAPS = 24, 8
# Outlasts a break in a meeting. Much later, chairs and microphones have probably been moved.
_FORGET_AFTER = 2 * 3600 * FRAMES_PER_S
_SORT_AFTER = 0.3  # new pieces, as a share of all
_FEW = 3  # new pieces that may make a pose
_WEIGHT = 800  # onsets that a pose counts as. With fewer it follows the open stretch sooner


class Seats(NamedTuple):
    """Each as its poses: to lean or turn changes the signature of all but the lowest notes.

    Attributes:
        numbers: For each pose, its seat's. That is about the frame at which it was first heard.
        halves: Two blocks for each pose, of different pieces.
    """

    numbers: list[int]
    halves: Blocks


class SeatMap:
    """Of one set of channels. It keeps raw onsets, which can be signed anew as gains change."""

    def __init__(self, channels: int, pieces: list[Piece]) -> None:
        self._channels, self.pieces = channels, pieces
        self._unsorted = len(pieces)
        self._signed: Blocks | None = None
        self._signed_with: object = None
        self._seats: Seats | None = None

    @property
    def onsets(self) -> Spectrum:
        """(bins, channels, hops) of all pieces."""
        none = np.zeros((len(BIN_HZ), self._channels, 0), np.complex64)
        return np.concatenate([none, *(piece.onsets for piece in self.pieces)], axis=2)

    @property
    def crowded(self) -> bool:
        """It has far more pieces than it keeps, since nobody has asked for its `seats`."""
        return len(self.pieces) >= 2 * _MOST_PIECES

    def add(self, piece: Piece) -> None:
        """Unless it has that talk already, from a survey of the recording."""
        if self._channels < LEAST_CHANNELS:
            self.pieces = self.pieces[-_MOST_PIECES:]
        if not any(each.span.meets(piece.span) for each in self.pieces):
            self.pieces.append(piece)
            self._unsorted += 1

    def seats(self, extractor: SignatureExtractor, now: int, soon: bool) -> Seats | None:
        """The same object until something has changed; None while it knows of no seat.

        Args:
            soon: Someone is talking from elsewhere, so that a few new pieces are worth sorting.
        """
        enough = min(_SORT_AFTER * len(self.pieces), _FEW if soon else _MOST_PIECES)
        stale = self._signed_with is not extractor
        if self.pieces and self._channels >= LEAST_CHANNELS and (stale or self._unsorted >= enough):
            self._sign(extractor, None if stale else self._signed, now)
        return self._seats

    def _sign(self, extractor: SignatureExtractor, signed: Blocks | None, now: int) -> None:
        new = self.pieces[0 if signed is None else len(signed.onsets) // 2 :]
        blocks = extractor.sign(np.concatenate([each.onsets for each in new], axis=2))
        blocks = blocks if signed is None else signed.then(blocks)
        poses, seats = sorted_by_place(Likeness(blocks, len(blocks.onsets), extractor.wide))
        numbers = self._numbered(poses @ seats)
        ages = np.array([now - piece.span.start for piece in self.pieces])
        nearest = np.argsort(np.where(poses.T, np.abs(ages), np.inf).min(axis=1))[:_MOST_POSES]
        by_pose = [numbers[seat] for seat in np.nonzero(seats[nearest])[1].tolist()]
        self._seats = Seats(by_pose, _halves(blocks, poses[:, nearest])) if by_pose else None
        kept = _worth_keeping(poses, ages)
        self.pieces, self._unsorted = [*compress(self.pieces, kept)], 0
        self._signed, self._signed_with = blocks.rows(kept.repeat(2)), extractor

    def _numbered(self, members: Flags) -> list[int]:
        """Of (pieces, seats). Each keeps the number that most of its pieces have had."""
        before, numbers = [piece.seat for piece in self.pieces], list[int]()
        for rows in (np.flatnonzero(column).tolist() for column in members.T):
            votes = Counter(seat for row in rows if (seat := before[row]) is not None)
            unused = (n for n in count(self.pieces[rows[0]].span.start) if n not in before)
            numbers.append(
                next(n for n in chain(dict(votes.most_common()), unused) if n not in numbers)
            )
            for row in rows:
                self.pieces[row] = replace(self.pieces[row], seat=numbers[-1])
        return numbers


def _worth_keeping(poses: Flags, ages: Indices) -> Flags:
    """(pieces,) the pose that has most gives up those that are furthest in time."""
    kept, groups = ages < _FORGET_AFTER, np.column_stack([poses, ~poses.any(axis=1)])
    while kept.sum() > _MOST_PIECES:
        largest = groups[:, groups[kept].sum(axis=0).argmax()]
        kept[np.where(kept & largest, np.abs(ages), -1).argmax()] = False
    return np.asarray(kept)


def _halves(blocks: Blocks, poses: Flags) -> Blocks:
    """Two blocks for each of (pieces, poses), which take its pieces in turn."""
    odd = poses.cumsum(axis=0) % 2 == 1
    groups = np.stack([poses & odd, poses & ~odd], axis=2).repeat(2, axis=0)
    onsets = np.einsum("bf,bph->p", blocks.onsets, groups)
    weights = groups * np.minimum(_WEIGHT / onsets, 1)[:, None]
    return blocks.summed(weights.reshape(len(groups), -1))


class SeatMemory:
    """A room's maps, one for each set of channels that it has lately had."""

    def __init__(self) -> None:
        self._maps: dict[tuple[str, ...], SeatMap] = {}

    def of(self, channels: tuple[str, ...]) -> SeatMap:
        """By the channels' names. What more channels have heard is as good for fewer."""
        if channels not in self._maps:
            wider = [names for names in self._maps if set(names) >= set(channels)]
            names = max(wider, key=self._size, default=())
            rows = [names.index(name) for name in channels] if names else []
            heard = self._maps[names].pieces if names else []
            pieces = [replace(piece, onsets=piece.onsets[:, rows]) for piece in heard]
            self._maps[channels] = SeatMap(len(channels), pieces)
        self._maps[channels] = found = self._maps.pop(channels)
        if len(self._maps) > _MOST_MAPS:
            del self._maps[min([*self._maps][:-1], key=self._size)]
        return found

    def forget(self, channel: str) -> None:
        """It may have been moved, or be another microphone. What the others heard still holds."""
        for names in [names for names in self._maps if channel in names]:
            if names in self._maps and len(names) > 1:
                self.of(tuple(name for name in names if name != channel))
        self._maps = {names: each for names, each in self._maps.items() if channel not in names}

    def _size(self, channels: tuple[str, ...]) -> int:
        return len(self._maps[channels].pieces)
