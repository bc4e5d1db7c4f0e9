"""One channel on air at a time (Wolf 2013, appendix B): which, and at what gain."""

from collections.abc import Callable

import numpy as np

from micpick_dsp.front import marks
from micpick_dsp.front.activity import STEP_FRAMES
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.devices.timeline import Channel, Timeline
from micpick_server.engine.output.stream import Gains
from micpick_server.engine.talk.conversation import Conversation
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.jobs.selector import parse_selector

# -50 and -18 dBFS. The first turn sets the level: a faint one must not leave the stream inaudible,
# nor a loud one leave no room for peaks.
_QUIETEST_RMS, _LOUDEST_RMS = 0.003, 0.12
_HEADROOM = 0.95  # for a turn's highest peak; the next turn's may be a little higher
# 3 dB, by which a gain must be wrong to be changed. Less makes the noise pump between turns; more
# leaves talkers unequally loud.
_REGAIN = 1.4
# Frames by which a switch comes before an onset, so that its fade is over. More leaves less of the
# turn to rank by.
_ONSET_MARGIN = 3
TOO_QUIET = 10 ** (-9 / 20)
"""A talker this far below the stream's level gets a stand-in. Nearer, a room's would too."""


class Switcher:
    """Levels are matched to the first utterance, as it went on air.

    Attributes:
        wanted: It goes on air at the next chance, if it is healthy.
        gain: Of the channel on air.
        target_rms: Of speech in the stream, once there has been some.

    Args:
        delay: How many frames the stream runs behind the room.
        announce: Is given each channel that goes on air, and the one before it.
    """

    def __init__(
        self,
        settings: RoomSettings,
        timeline: Timeline,
        delay: int,
        announce: Callable[[Channel, Channel | None], None],
    ) -> None:
        self.on_air: Channel | None = None
        self._delay, self._timeline, self._announce = delay, timeline, announce
        self._hysteresis, self._excluded = settings.hysteresis, {*settings.output_exclude}
        self._fading: Gains = {}
        self._measures = parse_selector(settings.selector).first
        self._decided_position = -1
        self.wanted: Channel | None = None
        self.gain = 1.0
        self.target_rms: float | None = None
        self._gains: dict[str, float] = {}
        self._settled: set[str] = set()

    @property
    def usable(self) -> list[Channel]:
        """The channels that may be heard."""
        return [
            c
            for c in self._timeline.channels
            if not (c.controls.muted or c.muted or c.faults & marks.OFFLINE or self._keeps_off(c))
        ]

    @staticmethod
    def within_reason(rms: float) -> float:
        """As the level of the stream's speech."""
        return min(max(rms, _QUIETEST_RMS), _LOUDEST_RMS)

    def may_switch(self, talk: Conversation, now: int) -> bool:
        """While the channel on air hears no talk; with lookahead, also where a talker begins."""
        if not self._delay:
            return not talk.reaches(self.on_air)
        heard_up_to = now - self._delay
        # The last step at which the switch can still come before the onset gives most to go by.
        floor = talk.floor_at(heard_up_to + STEP_FRAMES + _ONSET_MARGIN - 1)
        if floor is not None and floor[1].position != self._decided_position:
            stretches, turn = floor
            self._decided_position = turn.position
            self.consider(stretches.excerpt(turn))
            return True
        return not talk.talking and heard_up_to >= talk.last_speech

    def consider(self, excerpt: Excerpt) -> None:
        """Take note of which channel hears a talker best."""
        order, scores = excerpt.standings(self._measures)
        ranked = {excerpt.channels[row]: score for row, score in zip(order, scores, strict=True)}
        best = next((channel for channel in ranked if not self._keeps_off(channel)), None)
        if best is None or (self._excluded and not excerpt.hears[excerpt.channels.index(best)]):
            return
        holder = self.on_air
        lead = ranked[best] - ranked[holder] if holder in ranked else np.inf
        self.wanted = best if lead > self._hysteresis else holder
        if self.wanted is not None and excerpt.evidence.speech.any():
            self._match_level(excerpt, self.wanted)

    def _match_level(self, excerpt: Excerpt, channel: Channel) -> None:
        rms = np.sqrt(excerpt.evidence.bands[..., excerpt.evidence.speech].sum(axis=1).mean(axis=1))
        if self.target_rms is None:
            if excerpt.partial:
                return  # an onset may be only a breath
            row = excerpt.channels.index(channel)
            if self.on_air in excerpt.channels:
                first = excerpt.channels.index(self.on_air)
                if excerpt.evidence.trusted[first] and rms[first] >= TOO_QUIET * rms[row]:
                    row = first
            self.target_rms = self.within_reason(float(rms[row]))
        # An onset is too short to correct a gain that a whole utterance has set.
        if excerpt.partial and channel.name in self._settled:
            return
        row = excerpt.channels.index(channel)
        peak = float(np.abs(excerpt.evidence.audio(row)).max())
        gain = min(self.target_rms / (float(rms[row]) + 1e-9), _HEADROOM / (peak + 1e-9), 1e3)
        if channel.name in self._settled:
            gain = min((gain * self._gains[channel.name]) ** 0.5, _HEADROOM / (peak + 1e-9))
        self._gains[channel.name] = gain
        if not excerpt.partial:
            self._settled.add(channel.name)

    def update(self, silent: bool) -> None:
        """Go over to the wanted channel in silence; at once if the one on air gives nothing."""
        usable = self.usable
        lost = self.on_air not in usable or (
            self.on_air is not None and self.on_air.faults & marks.SILENT and not silent
        )
        if not (silent or lost):
            return
        choice = min(usable, key=self._preference, default=None)
        gain = self._gains.get(choice.name, 1.0) if choice else 1.0
        if choice is self.on_air and (not silent or 1 / _REGAIN < gain / self.gain < _REGAIN):
            return
        previous, before, self.on_air, self.gain = self.on_air, self.gain, choice, gain
        if previous is not None:
            self._fading = {previous: before}
        if choice is not None and choice is not previous:
            self._announce(choice, previous)

    def gains_at(self, frame: int) -> Gains:
        """A change takes two frames, at equal power: two microphones hear unrelated noise."""
        gains = {self.on_air: self.gain} if self.on_air else {}
        if not (old := self._fading):
            return gains
        self.end_fade()
        return {c: ((old.get(c, 0) ** 2 + gains.get(c, 0) ** 2) / 2) ** 0.5 for c in {*old, *gains}}

    def end_fade(self) -> None:
        self._fading = {}

    def _keeps_off(self, channel: Channel) -> bool:
        return not self._excluded.isdisjoint((channel.name, channel.device.name))

    def _preference(self, channel: Channel) -> tuple[bool, int, bool, bool]:
        grade = marks.GRADE_OF[channel.faults & ~marks.NARROW_BAND]
        if (
            channel is self.wanted
            and channel.faults == marks.MUTED
            and not channel.coverage.unheard
        ):
            grade = 0  # digital silence between utterances is no reason to leave
        pinned = channel.controls.pinned and not channel.faults & marks.DEAD
        return not pinned, grade, channel is not self.wanted, channel is not self.on_air
