"""From every channel's frame marks to the stretches of talk in a room, counted in frames."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from micpick_dsp.front import marks
from micpick_dsp.types import Features, Flags

_SHORTEST_SPEECH = 12  # frames. With fewer a knock makes a stretch; with more a short "no" is lost
# Speech counts once it fills 5 of the last 8 frames. Fewer let clicks open a stretch or hold it
# open; more miss faint speech, whose frames are active only here and there.
_RUN, _RUN_NEEDS = 8, 5
_POST_ROLL, _MOST_ECHO = 20, 30  # frames kept after all sound, and after the voice has fallen
# Frames of echo that put off the hang-over. With none, many more sentences are cut at a comma.
_WAITED_ECHO = 15
_HURRIED_AFTER = 200  # frames of talk; cut off from what follows, a word or two are misheard
_QUIET_WIDTH = 15  # frames: longer than a stop consonant, so that a cut falls between words
VOTE_MEMORY = 150
"""Frames for which a clean channel that has heard something overrules one with hum or clicks."""


def room_speech(heard: marks.Marks, since: int = 0) -> Flags:
    """Frames in which the room hears speech: (channels, frames) to (frames - since,).

    The healthiest channels vote. One alone is believed if it hears a pitch; anything without
    pitch needs a third of them, and two where there are two. A faulty channel is believed too,
    if it hears a pitch: the others may not hear its talker at all.

    So one close microphone can open a stretch, and one beside a fan or a keyboard cannot.

    Args:
        since: The frames before it are only remembered; give VOTE_MEMORY of them.
    """
    if not (heard[:, since:] & marks.ACTIVE).any():
        return np.zeros(heard.shape[1] - since, bool)
    grades, voice = marks.severity(heard), heard & marks.VOICE == marks.VOICE
    voters = grades == grades.min(axis=0)
    count = voters.sum(axis=0)
    agreed = (voters & (heard & marks.ACTIVE > 0)).sum(axis=0) >= np.maximum(
        np.minimum(count, 2), count / 3
    )
    # A gate or a narrow band leaves no doubt about a voice. Hum and clicks can mimic one.
    suspect = heard & (marks.HUM | marks.IMPULSIVE) > 0
    clean = ~suspect.any(axis=1)
    frames = np.arange(heard.shape[1])
    opposed = (heard[clean] & marks.ACTIVE).any(axis=0)
    unopposed = (
        frames - np.maximum.accumulate(np.where(opposed, frames, -VOTE_MEMORY)) >= VOTE_MEMORY
    )
    believed = voice & (voters | ~suspect | unopposed)
    return np.asarray(agreed | believed.any(axis=0))[since:]


def quietest(energy: Features, width: int = _QUIET_WIDTH) -> int:
    """The middle of the quietest `width` of (frames,)."""
    loudness, width = np.log(energy + energy.max() * 1e-6 + 1e-14), min(width, len(energy))
    return int(np.convolve(loudness, np.ones(width), "valid").argmin()) + width // 2


@dataclass(frozen=True)
class Span:
    start: int
    stop: int

    def __len__(self) -> int:
        return max(self.stop - self.start, 0)

    def meets(self, other: "Span") -> bool:
        return self.start < other.stop and other.start < self.stop


class Segmenter:
    """Attributes:
    at: The next frame to be judged.
    start: The first frame of the open stretch, with its pre-roll, or None in silence.
    onset: The frame at which its speech began.
    last_speech, last_voice: Where speech was last heard, with and without its echo.
    """

    def __init__(self, at: int, pre_roll: int, hang_over: int) -> None:
        self.at = self.onset = self.last_speech = self.last_voice = self._earliest = at
        self.start: int | None = None
        self._pre_roll, self._hang_over = pre_roll, hang_over
        self._run: deque[bool] = deque(maxlen=_RUN)
        self._speech_frames = 0

    @property
    def speaking(self) -> bool:
        """A stretch is open, and has more speech in it than a knock would give."""
        return self.start is not None and self._speech_frames >= _SHORTEST_SPEECH

    @property
    def stop(self) -> int:
        """Where the open stretch will end if nobody says more."""
        return self._quiet_since(_MOST_ECHO - _POST_ROLL) + _POST_ROLL

    def _quiet_since(self, most_echo: int) -> int:
        if self.last_voice - self.onset < _HURRIED_AFTER:
            return self.last_speech
        return min(self.last_speech, self.last_voice + most_echo)

    def push(self, speech: Flags, echo: Flags | None = None) -> list[Span]:
        """Judge more frames, and return the stretches that end in them.

        Speech that is only `echo` opens no stretch, and holds no long one open.
        """
        spans, voice = [], speech if echo is None else speech & ~echo
        for is_speech, is_voice in zip(speech.tolist(), voice.tolist(), strict=True):
            self._run.append(is_speech)
            self.at += 1
            if is_speech and sum(self._run) >= _RUN_NEEDS and (is_voice or self.start is not None):
                if self.start is None:
                    self.onset, self._speech_frames = self.at - _RUN_NEEDS, _RUN_NEEDS
                    self.start = max(self.onset - self._pre_roll, self._earliest)
                self.last_speech = self.at
                self.last_voice = self.at if is_voice else self.last_voice
                self._speech_frames += 1
            quiet_since = self._quiet_since(_WAITED_ECHO)
            if self.start is not None and self.at - quiet_since >= self._hang_over:
                spans += self.flush()
        return spans

    def cut(self) -> list[Span]:
        """As `flush`, and the pre-roll of the next stretch stops here too."""
        spans, self._earliest = self.flush(), self.at
        return spans

    def flush(self) -> list[Span]:
        """End the open stretch, if there is one."""
        start, speaking, self.start = self.start, self.speaking, None
        if start is None or not speaking:
            return []
        self._earliest = min(self.stop, self.at)
        return [Span(start, self._earliest)]
