"""From the positions' shares to turns: who has begun, who goes on, and who has finished."""

from collections import deque
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.front.segmenter import Span
from micpick_dsp.talkers.background import Background
from micpick_dsp.talkers.positions import WINDOW, PositionTracker, nearby
from micpick_dsp.types import Flags, Scores

# To go on, a talker needs this share of the onsets of 300 ms, and this many. With a higher share
# the quieter of two loses their last words; with a lower one they are given the other's.
_LEAST_SHARE, _LEAST_ONSETS = 0.14, 12
# To begin a turn takes more than to go on with one: this many onsets beyond that share. A seat is
# known better than a position, and needs less; with less still, it is given others' syllables.
_OPENING, _SEAT_OPENING = (0.25, 25), (0.18, 20)
_LONGEST_GAP = 5  # blocks between the syllables with which a turn begins
# Frames from the last onset to the end of its syllable and of any consonants after it.
_TAIL = 30
_DROWNED = 30  # frames more to wait for a talker whose syllables another may be hiding
_PROBATION = 50  # frames in which a new position may turn out to be an old one, unannounced
_UNSETTLED = 200  # and in which the channels may yet turn out to be tracks
# Frames for which a silent position that is no seat is kept. With fewer, a talker has to earn it
# again after a pause; with more, old positions crowd out new ones.
_FORGET_AFTER = 200
_AROUND_VOICE = 15  # frames by which the network may be late or early
_LINGERS = 1000  # frames for which music may be drowned by talk
_UNHEARD = 250  # frames of a turn that it may not have heard yet
_REMEMBERED = 32  # past turns: enough for all that an open one may overlap, and a bound on memory


@dataclass(eq=False)
class Turn:
    """Positions are frames of the timeline.

    Attributes:
        number: Unique, and the frame at which it first seemed to start if that is free.
        start: With its pre-roll.
        first, last: Where its first onset and its latest were heard.
        stop: None while it is open.
        levels: (channels,) each channel's share of its sound; None if it has met no other talker.
        follows: The number of the turn from which it was cut in mid-talk.
        goes_on: It was cut in mid-talk, and another follows it.
        voiceless: Up to this frame, no voice was heard in it.
    """

    number: int
    position: int
    start: int
    first: int
    last: int
    stop: int | None = None
    levels: Scores | None = None
    follows: int | None = None
    goes_on: bool = False
    voiceless: int = 0

    @property
    def seat(self) -> int | None:
        """The number of the remembered seat that it comes from."""
        return -1 - self.position if self.position < 0 else None

    def span(self, now: int) -> Span:
        """For an open turn, what it has covered by `now`."""
        return Span(self.start, now if self.stop is None else self.stop)

    def heard(self, now: int) -> Span:
        """The same, without the time spent waiting to see whether it has ended."""
        return Span(self.start, min(now, self.last + _TAIL) if self.stop is None else self.stop)


class Numbers:
    """Hands out the numbers of a room's positions and turns."""

    def __init__(self) -> None:
        self.positions = count()
        self._taken: deque[int] = deque(maxlen=8 * _REMEMBERED)

    @staticmethod
    def for_seat(seat: int) -> int:
        """Its position's, which is the same in every stretch."""
        return -1 - seat

    def for_turn(self, start: int) -> int:
        number = next(number for number in count(start) if number not in self._taken)
        self._taken.append(number)
        return number


class TurnKeeper:
    """Attributes:
    open: Oldest first. There is at least one during a stretch.
    """

    def __init__(self, pre_roll: int, hang_over: int, numbers: Numbers) -> None:
        self._numbers = numbers
        self._pre_roll, self._hang_over = pre_roll, hang_over
        self.open: list[Turn] = []
        self._past: deque[Turn] = deque(maxlen=_REMEMBERED)
        self._closed: dict[int, Turn] = {}
        self._born: dict[int, int] = {}
        self._earliest = self._vetted = 0
        self._background_at = -_LINGERS
        self.background = Background()

    @property
    def open_since(self) -> int:
        return min(turn.start for turn in self.open)

    def others(self, turn: Turn) -> list[Turn]:
        """Open and recent turns."""
        return [other for other in (*self._past, *self.open) if other.number != turn.number]

    def rivals(self, turn: Turn) -> list[Turn]:
        """Those of them that come from another place."""
        return [other for other in self.others(turn) if other.position != turn.position]

    def alone(self, turn: Turn, span: Span, now: int) -> Flags:
        """(frames,) those of a span that are the turn's, and no rival's."""
        frames = np.arange(span.start, span.stop)
        alone = frames >= turn.start
        for other in (rival.heard(now) for rival in self.rivals(turn)):
            alone &= (frames < other.start) | (frames >= other.stop)
        return alone

    def earliest_to_come(self, now: int) -> int:
        """No open turn starts before this frame, nor any that may yet be found."""
        reach = WINDOW * STEP_FRAMES * bool(self.open) + self._hang_over + self._pre_roll
        return min([now - reach, *(turn.start for turn in self.open)])

    def talking_at(self, frame: int) -> list[Turn]:
        return [t for t in (*self._past, *self.open) if t.first <= frame < t.last + _TAIL]

    def begin(self, start: int, onset: int) -> None:
        """A stretch has begun, and with it the turn of a first position."""
        position = next(self._numbers.positions)
        self._closed, self._born, self._earliest = {}, {position: start}, start
        self._open(position, start, onset)

    def stops(self, stop: int) -> dict[Turn, int]:
        """Of the open turns, if the stretch ends there: whoever spoke last has it to its end."""
        turns = sorted(self.open, key=lambda turn: turn.last)
        return {turn: stop if turn is turns[-1] else turn.heard(stop).stop for turn in turns}

    def end(self, stop: int) -> list[Turn]:
        return [self._close(*pair) for pair in self.stops(stop).items()]

    def abandon(self) -> list[Turn]:
        """Give up the open turns as if they had never been."""
        turns, self.open = self.open, []
        return turns

    def cut(self, turn: Turn, at: int, in_mid_talk: bool) -> Turn:
        """Close a turn, and return the one that goes on from there."""
        rest = self._open(turn.position, at, at)
        rest.last, rest.levels = max(turn.last, at), turn.levels
        rest.follows, turn.goes_on = turn.number if in_mid_talk else None, in_mid_talk
        self._close(turn, at)
        return rest

    def follow(
        self, tracker: PositionTracker | None, now: int, last_speech: int
    ) -> tuple[list[Turn], list[Turn]]:
        """Look at a tracker whose blocks end at `now`; with none, the one turn goes on.

        Returns:
            The turns that have ended, and those that turned out to be part of another.
        """
        absorbed = [] if tracker is None else self._merge(tracker)
        if tracker is None or len(tracker.positions) == 1:
            # Only with its channels can a zone lose its tracker, and then one turn must do.
            *rest, going_on = sorted(self.open, key=lambda turn: turn.last)
            going_on.last = last_speech - STEP_FRAMES
            return [self._close(turn, turn.heard(now).stop) for turn in rest], absorbed
        ends = now - STEP_FRAMES * np.arange(len(tracker))[::-1]
        for position, shares, levels in zip(
            tracker.positions, tracker.heard().T, tracker.levels(), strict=True
        ):
            if self.background.has(position, position in tracker.seats):
                absorbed += self._without(position, now)
                if _active(shares, tracker.onsets, _OPENING[0])[-2:].any():
                    self._background_at = now
                continue
            opening = _SEAT_OPENING if position in tracker.seats else _OPENING
            self._follow_position(position, shares, tracker.onsets, ends, levels, opening)
            if position in tracker.seats:
                absorbed += self._mistaken(position, shares, tracker.onsets, ends)
        latest = max(self.open, key=lambda turn: turn.last)
        if len(self.open) == 1:
            latest.last = max(latest.last, last_speech - STEP_FRAMES)
        ended = [
            self._close(turn, turn.heard(now).stop)
            for turn in list(self.open)
            if turn is not latest
            and now - turn.last >= self._patience(turn)
            and now - self._born[turn.position] >= _PROBATION
            and now - self._earliest >= _UNSETTLED
        ]
        # A place that is remembered for long comes to explain the sound of its neighbours.
        for position in set(tracker.positions) - {*tracker.seats, *(t.position for t in self.open)}:
            heard = (
                self._closed[position].last if position in self._closed else self._born[position]
            )
            if now - heard >= _FORGET_AFTER:
                tracker.forget(position, (now - heard) // STEP_FRAMES)
        return ended, absorbed

    def vet(self, tracker: PositionTracker, now: int, voice: Flags, until: int) -> None:
        """Note which positions were heard with no voice.

        Args:
            now: Where the tracker's blocks end.
            voice: (frames,) those in which there is any, up to frame `until`.
        """
        ends = now - STEP_FRAMES * np.arange(len(tracker))[::-1]
        new = (ends > self._vetted) & (ends <= until - _AROUND_VOICE)
        near = np.convolve(voice, np.ones(2 * _AROUND_VOICE + 1), "same") > 0
        voiced = near[ends[new] - STEP_FRAMES // 2 - until]
        heard = np.array([_active(x, tracker.onsets, _OPENING[0]) for x in tracker.heard().T])[
            :, new
        ]
        for position, own in zip(tracker.positions, heard, strict=True):
            self.background.note(position, own, heard.sum(axis=0) == 1, voiced)
        self._vetted = until - _AROUND_VOICE

    def hears_background(self, now: int) -> bool:
        """Whether it has lately had music or the like."""
        return now - self._background_at < _LINGERS

    def _without(self, position: int, now: int) -> list[Turn]:
        """A background's turn is given up once a talker has one, unless it may hold their words."""
        self._born.setdefault(position, now)
        turn = next((turn for turn in self.open if turn.position == position), None)
        if turn is None or len(self.open) == 1:
            return []
        others = min(other.first for other in self.open if other is not turn)
        if others - max(turn.first, turn.voiceless) > _UNHEARD:
            turn.last = min(turn.last, others)
            return []
        self.open.remove(turn)
        return [turn]

    def _follow_position(
        self,
        position: int,
        shares: Scores,
        onsets: Scores,
        ends: NDArray[np.signedinteger],
        levels: Scores,
        opening: tuple[float, int],
    ) -> None:
        self._born.setdefault(position, int(ends[-1]))
        before = self._closed.get(position)
        turn = next((turn for turn in self.open if turn.position == position), None)
        least_share = opening[0] if turn is None else _LEAST_SHARE
        active = _active(shares, onsets, least_share) & (ends > (before.stop or 0 if before else 0))
        blocks = np.flatnonzero(active)
        if turn is None and len(blocks):
            run = np.split(blocks, np.flatnonzero(np.diff(blocks) > _LONGEST_GAP) + 1)[-1]
            if (np.minimum(shares[run], 1) - least_share) @ onsets[run] >= opening[1]:
                first = int(ends[run[0]]) - STEP_FRAMES
                turn = self._open(position, max(first - self._pre_roll, self._earliest), first)
                self._resume(turn)
        if turn is not None:
            turn.levels = levels
            # Until a newcomer was known, its sound was put down to this talker.
            last = ends[blocks[-1]] if len(blocks) else min(turn.last, ends[0])
            turn.last = max(int(last), turn.first)

    def _mistaken(
        self, seat: int, shares: Scores, onsets: Scores, ends: NDArray[np.signedinteger]
    ) -> list[Turn]:
        """A seat's open turn, if all its sound has turned out to be another's. It is given up."""
        turn = next((turn for turn in self.open if turn.position == seat), None)
        if turn is None or turn.follows is not None or turn.first < ends[0] - STEP_FRAMES:
            return []
        own = _active(shares, onsets, _SEAT_OPENING[0]) & (ends > turn.first)
        covered = any(other.start <= turn.first for other in self.open if other is not turn)
        if not covered or (shares[own] - _SEAT_OPENING[0]) @ onsets[own] >= _SEAT_OPENING[1] / 2:
            return []
        self.open.remove(turn)
        return [turn]

    def _patience(self, turn: Turn) -> int:
        """Frames from its last onset until it is over."""
        drowned = any(other.first < turn.last + _TAIL for other in self.open if other is not turn)
        return self._hang_over + _TAIL + _DROWNED * drowned

    def _resume(self, turn: Turn) -> None:
        """A turn takes up no earlier than where its position's last one stopped."""
        before = self._closed.get(turn.position)
        if before is not None and before.stop is not None and turn.start <= before.stop:
            turn.start, turn.follows = before.stop, before.number

    def _merge(self, tracker: PositionTracker) -> list[Turn]:
        absorbed = []
        while tracker.merged:
            kept = tracker.merged.pop(gone := next(iter(tracker.merged)))
            turns = [turn for turn in self.open if turn.position in (gone, kept)]
            for turn in turns:
                turn.position = kept
            if len(turns) == 2:
                older, newer = turns
                older.start, older.last = min(older.start, newer.start), max(older.last, newer.last)
                self.open.remove(newer)
                absorbed.append(newer)
            for turn in turns[:1]:
                self._resume(turn)
        return absorbed

    def _open(self, position: int, start: int, first: int) -> Turn:
        self.open.append(turn := Turn(self._numbers.for_turn(start), position, start, first, first))
        return turn

    def _close(self, turn: Turn, stop: int) -> Turn:
        turn.stop, self._closed[turn.position] = stop, turn
        self.open.remove(turn)
        self._past.append(turn)
        return turn


def _active(shares: Scores, onsets: Scores, least_share: float) -> Flags:
    """(blocks,) those in which a position is heard."""
    own = np.minimum(shares, 1) * onsets
    near_own, near_all = nearby(own), nearby(onsets)
    return np.asarray(
        (near_own >= np.maximum(least_share * near_all, _LEAST_ONSETS))
        & (shares >= least_share)
        & (own >= _LEAST_ONSETS / 4)
    )
