"""Which channel is on air, and at what gain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from micpick_client.events import SwitchEvent
from micpick_dsp.front import marks
from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.front.switch import Switch, silence
from micpick_dsp.spectra import FRAME, to_frames
from micpick_dsp.types import Signal, to_seconds
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.devices.timeline import Channel, Timeline
from micpick_server.engine.talk.conversation import Conversation
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.jobs.selector import parse_selector

_QUIETEST_RMS, _LOUDEST_RMS = 0.003, 0.12
_HEADROOM = 0.95
_REGAIN = 1.4
_ONSET_MARGIN = 3


@dataclass(frozen=True)
class OnAir:
    """(samples,) of the output stream, from the sample `start` of the timeline."""

    start: int
    audio: Signal


class Output:
    """Levels are matched to the first utterance, as it went on air.

    Attributes:
        delay: How many frames the stream runs behind the room.
    """

    def __init__(
        self,
        settings: RoomSettings,
        timeline: Timeline,
        at: int,
        emit: Callable[[OnAir | SwitchEvent], None],
    ) -> None:
        self.on_air: Channel | None = None
        self.delay = to_frames(settings.lookahead_s) * (settings.output_mode == "lookahead")
        self._timeline, self._emit = timeline, emit
        self._switch, self._hysteresis = Switch(at * FRAME), settings.hysteresis
        self._measures = parse_selector(settings.selector).first
        self._decided_position = -1
        self._wanted: Channel | None = None
        self._gain = 1.0
        self._target_rms: float | None = None
        self._gains: dict[str, float] = {}
        self._settled: set[str] = set()

    def may_switch(self, talk: Conversation, now: int) -> bool:
        """In silence; with lookahead, also where another talker begins, for whom it then picks."""
        if not self.delay:
            return not talk.talking and not talk.recent_speech
        heard_up_to = now - self.delay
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
        ranked = [excerpt.channels[row] for row in order]
        holder = self.on_air
        lead = scores[0] - scores[ranked.index(holder)] if holder in ranked else np.inf
        self._wanted = ranked[0] if lead > self._hysteresis else holder
        if self._wanted is not None and excerpt.evidence.speech.any():
            self._match_level(excerpt, self._wanted)

    def _match_level(self, excerpt: Excerpt, channel: Channel) -> None:
        rms = np.sqrt(excerpt.evidence.bands[..., excerpt.evidence.speech].sum(axis=1).mean(axis=1))
        if self._target_rms is None:
            first = self.on_air if self.on_air in excerpt.channels else channel
            row = excerpt.channels.index(first or channel)
            row = row if excerpt.evidence.trusted[row] else excerpt.channels.index(channel)
            self._target_rms = float(np.clip(rms[row], _QUIETEST_RMS, _LOUDEST_RMS))
        # An onset is too short to correct a gain that a whole utterance has set.
        if excerpt.partial and channel.name in self._settled:
            return
        row = excerpt.channels.index(channel)
        peak = float(np.abs(excerpt.evidence.audio(row)).max())
        gain = min(self._target_rms / (float(rms[row]) + 1e-9), _HEADROOM / (peak + 1e-9), 1e3)
        if channel.name in self._settled:
            gain = min((gain * self._gains[channel.name]) ** 0.5, _HEADROOM / (peak + 1e-9))
        self._gains[channel.name] = gain
        if not excerpt.partial:
            self._settled.add(channel.name)

    def update(self, silent: bool) -> None:
        """Go over to the wanted channel in silence; at once if the one on air gives nothing."""
        usable = [
            c
            for c in self._timeline.channels
            if not (c.controls.muted or c.muted or c.faults & marks.OFFLINE)
        ]
        lost = self.on_air not in usable or (
            self.on_air is not None and self.on_air.faults & marks.SILENT and not silent
        )
        if not (silent or lost):
            return
        choice = min(usable, key=self._preference, default=None)
        gain = self._gains.get(choice.name, 1.0) if choice else 1.0
        if choice is self.on_air and (not silent or 1 / _REGAIN < gain / self._gain < _REGAIN):
            return
        previous, self.on_air, self._gain = self.on_air, choice, gain
        self._switch.choose(choice.audio if choice else silence, gain)
        if choice is None or choice is previous:
            return
        self._emit(
            SwitchEvent(
                at=to_seconds(self._switch.at),
                channel=choice.name,
                previous=previous.name if previous else None,
            )
        )

    def _preference(self, channel: Channel) -> tuple[bool, int, bool, bool]:
        grade = marks.GRADE_OF[channel.faults & ~marks.NARROW_BAND]
        if (
            channel is self._wanted
            and channel.faults == marks.MUTED
            and not channel.coverage.unheard
        ):
            grade = 0  # digital silence between utterances is no reason to leave
        pinned = channel.controls.pinned and not channel.faults & marks.DEAD
        return not pinned, grade, channel is not self._wanted, channel is not self.on_air

    def render(self, stop: int, wanted: bool) -> None:
        """Give out the stream up to sample `stop`, or just move on if nobody wants it."""
        if self.on_air is None:
            self.update(True)
        if stop <= self._switch.at:
            return
        if wanted:
            self._emit(OnAir(self._switch.at, self._switch.render(stop)))
        self._switch.at = stop
