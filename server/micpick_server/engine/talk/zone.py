"""Channels that hear each other: the microphones of one room, or one track of a call."""

import numpy as np

from micpick_dsp.front import marks
from micpick_dsp.front.echo import ECHO_MEMORY, dying_away
from micpick_dsp.front.segmenter import VOTE_MEMORY, room_speech
from micpick_dsp.spectra import FRAME
from micpick_dsp.types import Features, Flags
from micpick_server.engine.devices.timeline import Channel, Timeline

_COMPARED, _COPIES = 100, 0.9  # frames, and a squared correlation that no two microphones have


class Zone:
    """A view of the timeline. Rows are those of its `channels`, unless said otherwise."""

    def __init__(self, timeline: Timeline, channels: list[Channel]) -> None:
        self.timeline, self.channels = timeline, channels

    @property
    def inside(self) -> Flags:
        """Which of the timeline's channels are its own."""
        own = set(self.channels)
        return np.array([channel in own for channel in self.timeline.channels], bool)

    def marks_of_all(self, start: int, stop: int) -> marks.Marks:
        """Of all the timeline's channels; those of other zones and muted ones hear nothing."""
        heard = self.timeline.marks(start, stop)
        muted = np.array([channel.muted for channel in self.timeline.channels], bool)
        if (silenced := muted | ~self.inside).any():
            heard[silenced] &= ~np.uint16(marks.VOICE)
            heard[muted] |= marks.MUTED
        return heard

    def marks(self, start: int, stop: int) -> marks.Marks:
        return self.marks_of_all(start, stop)[self.inside]

    def speech(self, start: int, stop: int) -> Flags:
        """(frames,) those in which it hears speech.

        Once its channels have carried talk they are judged as a recording of their own. Until
        then they may be microphones beside a fan, and sound without a pitch needs the others too.
        """
        proven = any(channel.coverage.partners is not None for channel in self.channels)
        read = self.marks if proven else self.marks_of_all
        return room_speech(read(start - VOTE_MEMORY, stop), since=VOTE_MEMORY)

    def echo(self, start: int, stop: int) -> Flags:
        """(frames,) those in which what it hears is only dying away."""
        hearing = (self.marks_of_all(start, stop) & marks.ACTIVE).any(axis=1)
        return dying_away(self.timeline.bands(start - ECHO_MEMORY, stop)[hearing])

    def is_mono(self, now: int) -> bool:
        """Whether it has one channel, or two that are copies, as in most stereo files of talk."""
        if len(self.channels) != 2:
            return len(self.channels) == 1
        one, other = (c.audio((now - _COMPARED) * FRAME, now * FRAME) for c in self.channels)
        one, other = np.diff(one), np.diff(other)
        return bool(float(one @ other) ** 2 > _COPIES * float(one @ one) * float(other @ other))

    def bands(self, start: int, stop: int) -> Features:
        return self.timeline.bands(start, stop)[self.inside]
