"""All the talk of a room. Channels that do not hear each other have stretches of their own."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from micpick_dsp.front import marks
from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.talkers.tracks import deaf_channels, same_talk
from micpick_dsp.talkers.turns import Numbers, Turn
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.devices.timeline import Channel, Timeline
from micpick_server.engine.layout import Layout
from micpick_server.engine.talk.excerpt import SEAM, Excerpt, Withdrawn
from micpick_server.engine.talk.stretches import Stretches
from micpick_server.engine.talk.zone import Zone

_REGROUP_EVERY = 2 * STEP_FRAMES
_BEFORE_TALK = 30
_COMPARED = 150
_STRONGEST_BOND = 1500
# That such a channel hears no talk says nothing about where it is.
_HARD_OF_HEARING = marks.OFFLINE | marks.HUM | marks.IMPULSIVE


class Conversation:
    """Channels start in one zone. Those deaf to its talk leave it, and return if they share any.

    Attributes:
        at: The next frame to be judged.
    """

    def __init__(
        self,
        settings: RoomSettings,
        timeline: Timeline,
        layout: Layout,
        at: int,
        emit: Callable[[Excerpt | Withdrawn], None],
    ) -> None:
        self._settings, self._timeline, self._layout, self._emit = settings, timeline, layout, emit
        self._numbers, self.at, self._regroup_at = Numbers(), at, at
        self._zones: list[Stretches] = []
        self._channels: list[Channel] = []
        self._add_zone([])

    @property
    def talking(self) -> list[Stretches]:
        """The zones in which a stretch is open."""
        return [each for each in self._zones if each.turns.open]

    @property
    def last_speech(self) -> int:
        return max(each.segmenter.last_speech for each in self._zones)

    @property
    def recent_speech(self) -> bool:
        return any(each.recent_speech for each in self._zones)

    @property
    def settled(self) -> int:
        """No turn that is still to come starts before this frame."""
        return min(each.turns.earliest_to_come(self.at) for each in self._zones) - SEAM

    def floor_at(self, frame: int) -> tuple[Stretches, Turn] | None:
        """Who is talking then. One who is interrupted keeps the floor until they stop."""
        talking = [(each, turn) for each in self._zones for turn in each.turns.talking_at(frame)]
        return min(talking, key=lambda pair: pair[1].first, default=None)

    def advance(self, stop: int) -> None:
        """Judge the whole steps up to frame `stop`."""
        self._follow_the_roster()
        while self.at + STEP_FRAMES <= stop:
            self.at += STEP_FRAMES
            for each in self._zones:
                each.step(self.at)
            if self._settings.split_turns and self.at >= self._regroup_at:
                self._regroup_at = self.at + _REGROUP_EVERY
                self._join_zones()
                self._split_zones()

    def flush(self, stop: int) -> None:
        """End all turns at frame `stop`."""
        self.advance(stop)
        self.at = max(self.at, stop)
        for each in self._zones:
            each.flush(self.at)

    def _add_zone(self, channels: list[Channel]) -> None:
        zone = Zone(self._timeline, channels)
        self._zones.append(
            Stretches(self._settings, zone, self._layout, self._numbers, self.at, self._emit)
        )

    def _follow_the_roster(self) -> None:
        """A newcomer is taken to be in the room, which is the zone with the most channels."""
        if self._channels == self._timeline.channels:
            return
        new = set(self._timeline.channels) - set(self._channels)
        self._channels = self._timeline.channels
        for each in self._zones:
            self._set_channels(each, set(each.zone.channels))
        largest = max(self._zones, key=lambda each: len(each.zone.channels))
        self._set_channels(largest, {*largest.zone.channels, *new})
        for empty in [each for each in self._zones if not each.zone.channels]:
            empty.abandon()
        self._zones = [each for each in self._zones if each.zone.channels] or [largest]

    def _set_channels(self, stretches: Stretches, channels: set[Channel]) -> None:
        stretches.zone.channels = [c for c in self._timeline.channels if c in channels]

    def _split_zones(self) -> None:
        for each in self.talking:
            zone, start = each.zone, each.turns.open_since - _BEFORE_TALK
            if len(zone.channels) < 2:
                continue
            heard = zone.marks(start, self.at)
            deaf = deaf_channels(heard, zone.bands(start, self.at))
            together = (heard[:, -_REGROUP_EVERY:] & marks.ACTIVE).any(axis=1)
            change = _REGROUP_EVERY * ((together & (together.sum() > 1)) * 1 - deaf)
            leaving = []
            for channel, frames, is_deaf in zip(zone.channels, change.tolist(), deaf, strict=True):
                channel.bond = min(max(channel.bond + frames, 0), _STRONGEST_BOND)
                excused = channel.faults & _HARD_OF_HEARING or channel.controls.muted
                if is_deaf and not channel.bond and not excused:
                    leaving.append(channel)
            if leaving:
                self._set_channels(each, set(zone.channels) - set(leaving))
                self._add_zone(leaving)

    def _join_zones(self) -> None:
        # The turn that began first covers all that the other zone would have to give up.
        talking = sorted(self.talking, key=lambda each: each.turns.open_since)
        for kept, other in combinations(talking, 2):
            if kept in self._zones and other in self._zones and self._share_talk(kept, other):
                other.abandon()
                self._set_channels(kept, {*kept.zone.channels, *other.zone.channels})
                self._zones.remove(other)
                for channel in kept.zone.channels:
                    channel.bond = _STRONGEST_BOND

    def _share_talk(self, *pair: Stretches) -> bool:
        bands, heard = [], []
        for zone in (each.zone for each in pair):
            all_heard = zone.marks(self.at - _COMPARED, self.at)
            row = int((all_heard & marks.ACTIVE).sum(axis=1).argmax())
            bands.append(zone.bands(self.at - _COMPARED, self.at)[row])
            heard.append(all_heard[row])
        return same_talk(np.array(bands), np.array(heard))
