"""Which channel is on air, and at what gain."""

import numpy as np

from micpick_client.events import SwitchEvent
from micpick_dsp.front import marks
from micpick_dsp.front.switch import Switch, silence
from micpick_dsp.types import Signal, to_seconds
from micpick_server.engine.devices.timeline import Channel
from micpick_server.engine.talk.excerpt import Excerpt

_QUIETEST_RMS, _LOUDEST_RMS = 0.003, 0.12
_HEADROOM = 0.95
_REGAIN = 1.4


class Output:
    """Levels are matched to the first utterance, as it went on air."""

    def __init__(self, at: int, hysteresis: float) -> None:
        self.on_air: Channel | None = None
        self._switch, self._hysteresis = Switch(at), hysteresis
        self._wanted: Channel | None = None
        self._gain = 1.0
        self._target_rms: float | None = None
        self._gains: dict[str, float] = {}
        self._settled: set[str] = set()

    def consider(self, excerpt: Excerpt, order: list[int], scores: list[float]) -> None:
        """Take note of a ranking: channel numbers and their scores, best first."""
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

    def update(self, channels: list[Channel], silent: bool) -> SwitchEvent | None:
        """Go over to the wanted channel in silence; at once if the one on air gives nothing."""
        usable = [c for c in channels if not c.controls.muted and not c.faults & marks.OFFLINE]
        lost = self.on_air not in usable or (
            self.on_air is not None and self.on_air.faults & marks.SILENT and not silent
        )
        if not (silent or lost):
            return None
        choice = min(usable, key=self._preference, default=None)
        gain = self._gains.get(choice.name, 1.0) if choice else 1.0
        if choice is self.on_air and (not silent or 1 / _REGAIN < gain / self._gain < _REGAIN):
            return None
        previous, self.on_air, self._gain = self.on_air, choice, gain
        self._switch.choose(choice.audio if choice else silence, gain)
        if choice is None or choice is previous:
            return None
        return SwitchEvent(
            at=to_seconds(self._switch.at),
            channel=choice.name,
            previous=previous.name if previous else None,
        )

    def _preference(self, channel: Channel) -> tuple[bool, int, bool, bool]:
        grade = marks.GRADE_OF[channel.faults & ~marks.NARROW_BAND]
        if channel is self._wanted and channel.faults == marks.MUTED and not channel.unheard:
            grade = 0  # digital silence between utterances is no reason to leave
        pinned = channel.controls.pinned and not channel.faults & marks.DEAD
        return not pinned, grade, channel is not self._wanted, channel is not self.on_air

    def render(self, stop: int, wanted: bool) -> Signal | None:
        """The stream up to sample `stop`, unless there is nothing new or nobody wants it."""
        if stop <= self._switch.at:
            return None
        if wanted:
            return self._switch.render(stop)
        self._switch.at = stop
        return None
