"""From every channel's frame marks to the utterances of a room, counted in frames."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from micpick_dsp.front import marks
from micpick_dsp.types import Flags, Scores

_SHORTEST_SPEECH = 12
_RUN, _RUN_NEEDS = 8, 5
_POST_ROLL = 20
_QUIET_WIDTH = 15


def room_speech(heard: marks.Marks) -> Flags:
    """Frames in which the room hears speech: (channels, frames) to (frames,).

    Only the healthiest channels vote. One alone is believed if it hears a pitch; anything
    without pitch needs a third of them, and two where there are two.
    """
    grades = marks.severity(heard)
    voters = grades == grades.min(axis=0)
    active = voters & (heard & marks.ACTIVE > 0)
    voiced = (active & (heard & marks.VOICED > 0)).any(axis=0)
    count = voters.sum(axis=0)
    return np.asarray(voiced | (active.sum(axis=0) >= np.maximum(np.minimum(count, 2), count / 3)))


def quietest(loudness: Scores) -> int:
    """The middle of the quietest 150 ms."""
    width = min(_QUIET_WIDTH, len(loudness))
    return int(np.convolve(loudness, np.ones(width), "valid").argmin()) + width // 2


@dataclass(frozen=True)
class Span:
    start: int
    stop: int


class Segmenter:
    """Attributes:
    at: The next frame to be judged.
    start: The first frame of the open utterance, with its pre-roll, or None in silence.
    onset: The frame at which its speech began.
    """

    def __init__(self, at: int, pre_roll: int, hang_over: int, longest: int) -> None:
        self.at = self.onset = self.last_speech = self._earliest = at
        self.start: int | None = None
        self._pre_roll, self._hang_over, self._longest = pre_roll, hang_over, longest
        self._run: deque[bool] = deque(maxlen=_RUN)
        self._loudness: deque[float] = deque(maxlen=longest)
        self._speech_frames = 0

    @property
    def speaking(self) -> bool:
        """An utterance is open, and has more speech in it than a knock would give."""
        return self.start is not None and self._speech_frames >= _SHORTEST_SPEECH

    def push(self, speech: Flags, loudness: Scores) -> list[Span]:
        """Judge more frames, and return the utterances that end in them."""
        spans = []
        for is_speech, level in zip(speech.tolist(), loudness.tolist(), strict=True):
            self._run.append(is_speech)
            self._loudness.append(level)
            self.at += 1
            if is_speech and sum(self._run) >= _RUN_NEEDS:
                if self.start is None:
                    self.onset, self._speech_frames = self.at - _RUN_NEEDS, _RUN_NEEDS
                    self.start = max(self.onset - self._pre_roll, self._earliest)
                self.last_speech = self.at
                self._speech_frames += 1
            if self.start is None:
                continue
            if self.at - self.last_speech >= self._hang_over:
                spans += self.flush()
            elif self.at - self.start >= self._longest:
                late = np.array(self._loudness)[self._longest // 2 :]
                cut = self.at - len(late) + quietest(late)
                if cut >= self.last_speech:
                    spans += self.flush()
                else:
                    spans.append(Span(self.start, cut))
                    self.start = self._earliest = cut
        return spans

    def flush(self) -> list[Span]:
        """End the open utterance, if there is one."""
        start, speaking, self.start = self.start, self.speaking, None
        if start is None or not speaking:
            return []
        self._earliest = min(self.last_speech + _POST_ROLL, self.at)
        return [Span(start, self._earliest)]
