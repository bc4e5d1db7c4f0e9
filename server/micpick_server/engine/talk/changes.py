"""Tells who has begun to talk and who has stopped, for a camera or a lamp to follow."""

from dataclasses import dataclass, replace
from typing import Literal

from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.front.activity import STEP, STEP_FRAMES, has_pitch
from micpick_dsp.spectra import FRAME, FRAMES_PER_S
from micpick_dsp.talkers.seats import LEAST_CHANNELS
from micpick_server.engine.talk.floor import Talker

# Frames of talk before it counts, in silence and over another's. Fewer tell sooner, and more often
# of a mere "yeah".
_LASTING, _LASTING_IN_OVERLAP = 32, 70
# Frames since the last syllable. With more, a quick answer is taken for overlap, and told later.
_STILL_TALKING = 10
_SAME_START = 30  # frames between two turns on one channel that are one talker, found twice
# Frames in which a pitch must be heard. With fewer a cough passes; with more a far talker waits.
_PITCHED, _PITCH_HOP = 6, 2
_PITCH_LOOK_BACK = 150  # frames. It bounds the cost of a long turn that shows no pitch


@dataclass(frozen=True)
class TalkChange:
    """As a `talk` event, with what may tell its speaker.

    Attributes:
        seat: The remembered one that it comes from.
        by_channel: Too few channels hear it for seats, and its own is not the room's only one.
    """

    id: str
    at: float
    state: Literal["start", "end"]
    channel: str
    seat: int | None
    by_channel: bool


class TalkWatch:
    def __init__(self) -> None:
        self._told: dict[TalkChange, Talker] = {}
        self._number = -1

    def step(self, talkers: list[Talker], now: int) -> list[TalkChange]:
        """A turn that is cut, or judged anew, goes on as the same talk."""
        ends, starts, told, self._told = [], [], self._told, {}
        free = {talker.turn: talker for talker in talkers if not talker.paused}
        own = {start: free.pop(old.turn, None) for start, old in told.items()}
        for start, old in told.items():
            heirs = (new for new in free.values() if _takes_over(new, old))
            if (talker := own[start] or next(heirs, None)) is None:
                at = min(old.turn.last + STEP_FRAMES, now) / FRAMES_PER_S
                ends.append(replace(start, state="end", at=max(at, start.at)))
                continue
            free.pop(talker.turn, None)
            self._told[again := _start(start.id, start.at, talker)] = talker
            starts += [again] * (again != start)
        for talker in free.values():
            if self._counts(talker, now):
                self._number = max(self._number + 1, talker.turn.first)
                start = _start(f"t{self._number:08}", talker.turn.first / FRAMES_PER_S, talker)
                self._told[start] = talker
                starts.append(start)
        return ends + starts

    def _counts(self, talker: Talker, now: int) -> bool:
        turn, others = talker.turn, self._told.values()
        if not talker.voiced or any(_is_twin(talker, other) for other in others):
            return False
        overlaps = any(now - other.turn.last <= _STILL_TALKING for other in others)
        last = min(turn.last + STEP_FRAMES, talker.stretches.segmenter.last_voice)
        lasting = _LASTING_IN_OVERLAP if overlaps else _LASTING
        if last - turn.first < lasting or now - last > _STILL_TALKING:
            return False
        since = max(turn.first - STEP_FRAMES // 2, now - _PITCH_LOOK_BACK)
        audio = talker.channels[0].audio(since * FRAME, now * FRAME)
        windows = sliding_window_view(audio, STEP)[:: _PITCH_HOP * FRAME]
        return bool(has_pitch(windows).sum() * _PITCH_HOP >= _PITCHED)


def _start(name: str, at: float, talker: Talker) -> TalkChange:
    excerpt = talker.excerpt
    hearers = int(excerpt.hears.sum())
    copies = excerpt.mono and hearers > 1
    by_channel = hearers < LEAST_CHANNELS and len(excerpt.channels) > 1 and not copies
    return TalkChange(name, at, "start", talker.channels[0].name, talker.turn.seat, by_channel)


def _is_twin(one: Talker, other: Talker) -> bool:
    same_start = abs(one.turn.first - other.turn.first) <= _SAME_START
    return same_start and one.channels[0] is other.channels[0]


def _takes_over(new: Talker, old: Talker) -> bool:
    if new.turn.first > (old.turn.stop or old.turn.last + _SAME_START):
        return False
    given_up = old.turn.stop is None and old.turn not in old.stretches.turns.open
    same_place = new.turn.position == old.turn.position
    return same_place or _is_twin(new, old) or (given_up and new.channels[0] is old.channels[0])
