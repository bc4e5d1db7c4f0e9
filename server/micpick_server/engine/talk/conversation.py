"""All the talk of a room. Channels that do not hear each other have stretches of their own.

A channel leaves its zone if it hears nothing of half a second of clear talk, or has talk of its own
whose syllables and waveform are unrelated to the zone's. Zones join again as soon as they share any
talk, and their open turns are then judged afresh.
"""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from itertools import combinations, compress, product
from weakref import WeakKeyDictionary

import numpy as np

from micpick_dsp.front import marks
from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.spectra import FRAME
from micpick_dsp.talkers.tracks import Heard, deaf_channels, same_talk
from micpick_dsp.talkers.turns import Numbers, Turn
from micpick_dsp.types import Flags
from micpick_server.config.policy import Policy
from micpick_server.engine.devices.timeline import Channel, Timeline
from micpick_server.engine.layout import Layout
from micpick_server.engine.memory import RoomMemory
from micpick_server.engine.talk.excerpt import SEAM, Excerpt, Withdrawn
from micpick_server.engine.talk.murmur import is_murmur
from micpick_server.engine.talk.stretches import Stretches
from micpick_server.engine.talk.zone import Zone

_REGROUP_EVERY = 2 * STEP_FRAMES  # more often costs time; less often leaves more to judge again
_BEFORE_TALK = 30  # frames, so that there is some noise to measure the talk against
_COMPARED = 150  # frames: the 1.5 s for which the thresholds of `same_talk` hold
# Frames of talk that a channel may miss and stay in its zone: at first, and at most. One that has
# long shared the talk is more likely broken than a track; but with more, a track leaves later.
_FIRST_SHARED, _MOST_SHARED = 100, 1500
# That such a channel hears no talk says nothing about where it is.
_HARD_OF_HEARING = marks.OFFLINE | marks.HUM | marks.IMPULSIVE


class Conversation:
    """Channels start in one zone. Any that do not share its talk leave, until they do.

    Attributes:
        at: The next frame to be judged.
    """

    def __init__(
        self,
        policy: Policy,
        timeline: Timeline,
        layout: Layout,
        memory: RoomMemory,
        at: int,
        emit: Callable[[Excerpt | Withdrawn], None],
    ) -> None:
        self._policy, self._timeline, self._layout, self._announce = policy, timeline, layout, emit
        self._numbers, self.at, self._regroup_at = Numbers(), at, at
        self._memory = memory
        self._zones: list[Stretches] = []
        self._cuts: list[int] = []
        self._channels: list[Channel] = []
        # Frames of talk since each was found to share its zone's, less those that it has missed.
        self._shared: WeakKeyDictionary[Channel, int] = WeakKeyDictionary()
        self._add_zone(set(), at)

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

    @property
    def zone_numbers(self) -> dict[Channel, int]:
        """Channels with the same number hear the same talk."""
        return {c: number for number, each in enumerate(self._zones) for c in each.zone.channels}

    def reaches(self, channel: Channel | None) -> bool:
        """Whether there is talk in a channel's zone; in any, for one that has none."""
        own = [each for each in self._zones if channel in each.zone.channels] or self._zones
        return any(each.turns.open or each.recent_speech for each in own)

    def floor_at(self, frame: int) -> tuple[Stretches, Turn] | None:
        """Who is talking then. One who is interrupted keeps the floor until they stop."""
        talking = [(each, turn) for each in self._zones for turn in each.turns.talking_at(frame)]
        return min(talking, key=lambda pair: pair[1].first, default=None)

    @property
    def unanswered(self) -> "Future[Flags] | None":
        """A run of the segmentation network for which the next step might have to wait."""
        return next(filter(None, (each.voices.unanswered for each in self._zones)), None)

    def advance(self, stop: int, waits: bool = True) -> None:
        """Judge the whole steps up to frame `stop`; unless it `waits`, only those that need not."""
        self._follow_the_roster()
        self._make_cuts()
        while self.at + STEP_FRAMES <= stop and (waits or self.unanswered is None):
            self.at += STEP_FRAMES
            for each in self._zones:
                each.step(self.at)
            if self._policy.settings.split_turns and self.at >= self._regroup_at:
                self._regroup_at = self.at + _REGROUP_EVERY
                self._regroup()
            self._make_cuts()

    def cut_at(self, frame: int) -> None:
        """No turn is to go on across that frame, which may be yet to come."""
        self._cuts.append(frame)

    def flush(self, stop: int) -> None:
        """End all turns at frame `stop`."""
        self.advance(stop)
        self.at = max(self.at, stop)
        for each in self._zones:
            each.flush(self.at)

    def skip(self, frames: int) -> None:
        """After `flush`, go on that much later."""
        self.at += frames
        zones, self._zones = self._zones, []
        for each in zones:
            self._add_zone(set(each.zone.channels), self.at)
        self._make_cuts()

    def forget(self, channel: Channel) -> None:
        """Where it is: it has joined again, and may be elsewhere now."""
        self._shared[channel], channel.coverage = 0, replace(channel.coverage, partners=None)

    def apart(self, one: Channel, other: Channel) -> bool:
        return not any({one, other} <= {*each.zone.channels} for each in self._zones)

    def part(self, track: Channel) -> None:
        """It has turned out to be a track that others repeat, and open turns may be its echo."""
        self._follow_the_roster()
        self._shared[track] = 0
        for each in list(self._zones):
            channels = set(each.zone.channels)
            if any(self._memory.repeats(channel.name, track.name) for channel in channels):
                self._start_over([each], [channels - {track}, *[{track}] * (track in channels)])

    def mend(self, channels: set[Channel]) -> None:
        """These were out of step for a moment, and may have passed for two talkers or two rooms."""
        old = [each for each in self._zones if channels & {*each.zone.channels}]
        self._start_over(old, [{channel for each in old for channel in each.zone.channels}])

    def _make_cuts(self) -> None:
        """Those that are due, and one in each turn whose talker is muted or unmuted here."""
        if self._cuts and min(self._cuts) <= self.at:
            self._cuts = [frame for frame in self._cuts if frame > self.at]
            for each in self._zones:
                each.cut()
        changed = [c for c in self._timeline.channels if c.mutes.at(self.at) != c.muted]
        for each in self.talking if changed else ():
            if any(self._is_switched(each.excerpt(turn)) for turn in each.turns.open):
                each.cut()
        for channel in changed:
            channel.muted = not channel.muted

    def _is_switched(self, turn: Excerpt) -> bool:
        """Whether the last channel to hear it is muted from now on, or the first no longer."""
        hearers = compress(turn.channels, turn.hears)
        return turn.muted != all(channel.mutes.at(self.at) for channel in hearers)

    def _emit(self, turn: Excerpt | Withdrawn) -> None:
        if isinstance(turn, Excerpt) and is_murmur(turn, self._memory.levels):
            turn = Withdrawn(turn.id)
        if isinstance(turn, Excerpt):
            for row, channel in enumerate(turn.channels):
                channel.coverage = turn.coverage(row)
        self._announce(turn)

    def _may_leave(self, channel: Channel) -> bool:
        held = self._shared.get(channel) or channel.faults & _HARD_OF_HEARING
        return not (held or channel.muted)

    def _add_zone(self, channels: set[Channel], since: int) -> None:
        zone, since = (
            Zone(self._timeline, []),
            self.at + (since - self.at) // STEP_FRAMES * STEP_FRAMES,
        )
        new = Stretches(
            self._policy, zone, self._layout, self._numbers, self._memory, since, self._emit
        )
        self._set_channels(new, channels)
        self._zones.append(new)
        for now in range(since + STEP_FRAMES, self.at + 1, STEP_FRAMES):
            new.step(now)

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

    def _regroup(self) -> None:
        for one, other in combinations(self.talking, 2):
            pairs = product(one.zone.channels, other.zone.channels)
            if not any(self._memory.repeats(a.name, b.name) for a, b in pairs) and same_talk(
                self._heard(self._lead(one.zone)), self._heard(self._lead(other.zone))
            ):
                for channel in (joined := [*one.zone.channels, *other.zone.channels]):
                    self._shared[channel] = max(self._shared.get(channel, 0), 3 * _FIRST_SHARED)
                return self._start_over([one, other], [set(joined)])
        for each in [each for each in self.talking if len(each.zone.channels) > 1]:
            if deaf := self._deaf(each):
                self._set_channels(each, set(each.zone.channels) - deaf)
                self._add_zone(deaf, self.at)
            elif strangers := self._strangers(each.zone):
                self._start_over([each], [set(each.zone.channels) - strangers, strangers])

    def _start_over(self, old: list[Stretches], zones: list[set[Channel]]) -> None:
        """Judge open turns again from their start, with the channels grouped as they should be."""
        start = min((each.turns.open_since for each in old if each.turns.open), default=self.at)
        for each in old:
            each.abandon()
            self._zones.remove(each)
        for channels in zones:
            self._add_zone(channels, start)

    def _deaf(self, stretches: Stretches) -> set[Channel]:
        """Channels that hear none of the zone's talk, and have not long heard it before."""
        zone, start = stretches.zone, stretches.turns.open_since - _BEFORE_TALK
        heard = zone.marks(start, self.at)
        deaf = deaf_channels(heard, partial(zone.bands, start, self.at))
        # One that has been away for part of it is still where it was.
        known = np.array([bool(channel.coverage.partners) for channel in zone.channels])
        deaf = deaf & ~((heard & marks.OFFLINE).any(axis=1) & known)
        for channel, is_deaf in zip(zone.channels, deaf, strict=True):
            shared = self._shared.get(channel, 0)
            change = -_REGROUP_EVERY if is_deaf else _REGROUP_EVERY * bool(shared)
            self._shared[channel] = min(max(shared + change, 0), _MOST_SHARED)
        return {channel for channel in compress(zone.channels, deaf) if self._may_leave(channel)}

    def _strangers(self, zone: Zone) -> set[Channel]:
        """Channels with talk of their own. One found to share the zone's is not tried again."""
        if not (untried := [channel for channel in zone.channels if self._may_leave(channel)]):
            return set()
        lead, strangers = self._lead(zone), set()
        heard = self._heard(lead)
        for channel in (channel for channel in untried if channel is not lead):
            if same := same_talk(heard, self._heard(channel)):
                self._shared[channel] = _FIRST_SHARED
                self._shared[lead] = max(self._shared.get(lead, 0), _FIRST_SHARED)
            elif same is not None:
                strangers.add(channel)
        return strangers

    def _lead(self, zone: Zone) -> Channel:
        """The channel that has lately heard the most talk."""
        heard = zone.marks(self.at - _COMPARED, self.at)
        return zone.channels[int((heard & marks.VOICE == marks.VOICE).sum(axis=1).argmax())]

    def _heard(self, channel: Channel) -> Heard:
        start = self.at - _COMPARED
        return Heard(
            channel.audio(start * FRAME, self.at * FRAME),
            channel.bands(start, self.at),
            channel.marks(start, self.at),
        )
