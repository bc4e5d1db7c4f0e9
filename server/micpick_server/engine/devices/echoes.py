"""Finds channels that repeat a track, and takes that out of them before any talk is judged."""

from collections.abc import Callable
from functools import cache
from itertools import permutations
from weakref import WeakKeyDictionary

import numpy as np

from micpick_dsp.alignment import MOST_CHANNEL_LAG, onsets
from micpick_dsp.enhance import suppression
from micpick_dsp.front import marks
from micpick_dsp.quantiles import quantile
from micpick_dsp.spectra import FRAME, FRAMES_PER_S
from micpick_dsp.talkers.copies import lag_of_copy, likeness_by_lag
from micpick_dsp.talkers.tracks import clear_talk
from micpick_dsp.types import Features
from micpick_server.engine.devices.aligner import PATIENCE
from micpick_server.engine.devices.timeline import Channel, Timeline
from micpick_server.engine.memory import Echo, RoomMemory

# How late a call may bring a track to the loudspeaker. More costs time, and meets more chance
# matches.
MOST_LAG = 3 * FRAMES_PER_S
# Frames: between looks, which cost time; compared, where fewer match by chance; of silence under
# another's talk that show a track; and cleaned afterwards, to cover the talk that revealed an echo.
_EVERY, _COMPARED, _DEAF_FOR, _CLEANED_BACK = 50, 250, 100, 400
_LEAST_SPEECH = 60  # frames. Fewer match by chance; with more, a caller's echo lasts longer
# Below its own loudest talk. Any microphone in the same room hears more, and most headsets do.
_DEAF = 10 ** (-42 / 10)
_CLEARER_DB = -2.0  # the least by which a track's talk stands out more than its copy does
_STILL_ALIKE = 0.45  # of onsets, which unrelated talk hardly reaches
_ADAPTS = 0.25  # more follows the loudspeaker's volume sooner, and takes double talk for echo


class EchoWatch:
    """A track is a channel that has a sound long before another does, or is deaf to the other's.

    Attributes:
        at: The frame up to which channels have been cleaned.
    """

    def __init__(self, timeline: Timeline, memory: RoomMemory, at: int) -> None:
        self._timeline, self._echoes, self.at, self._look_at = timeline, memory.echoes, at, at
        self._deaf = memory.deaf
        self._suppressors: dict[Channel, suppression.Suppressor] = {}
        self._peaks: WeakKeyDictionary[Channel, float] = WeakKeyDictionary()
        self._parted: set[tuple[str, str]] = set()

    def step(self, now: int, apart: Callable[[Channel, Channel], bool]) -> list[Channel]:
        """Returns tracks that have just been found in other channels.

        Args:
            apart: Whether two channels are taken to hear different talk.
        """
        since, self.at = max(self.at, now - PATIENCE - _CLEANED_BACK), max(self.at, now)
        channels = {c.name: c for c in self._timeline.channels if not c.muted}
        if len(channels) > 1 and now >= self._look_at:
            self._look_at = now + _EVERY
            self._look([*channels.values()], now, apart)
        pairs = {pair for pair in self._echoes if channels.keys() >= {*pair}}
        found, self._parted = [channels[track] for _, track in sorted(pairs - self._parted)], pairs
        before, self._suppressors = self._suppressors, {}
        for name in sorted({name for name, _ in pairs}):
            tracks = [channels[track] for copy, track in sorted(pairs) if copy == name]
            goes_on = (channel := channels[name]) in before and not {*found} & {*tracks}
            self._suppressors[channel] = before[channel] if goes_on else suppression.Suppressor()
            if (start := since if goes_on else min(since, now - _CLEANED_BACK)) < now:
                self._clean(channel, tracks, start, now)
        return found

    def _look(
        self, channels: list[Channel], now: int, apart: Callable[[Channel, Channel], bool]
    ) -> None:
        heard = {c: c.marks(now - _COMPARED, now) for c in channels}
        self._note_deafness(heard, now)

        @cache
        def rises(channel: Channel) -> Features:
            return onsets(channel.bands(now - _COMPARED - MOST_LAG, now))

        for copy, track in permutations(channels, 2):
            key = copy.name, track.name
            known = key in self._echoes
            # Once it is cleaned, a copy no longer shows the talk of those that it repeats.
            talkers = [copy.name, *(other for name, other in self._echoes if name == copy.name)]
            deaf = any((name, track.name) in self._deaf for name in talkers)
            if key[::-1] in self._echoes or not (known or deaf or apart(copy, track)):
                continue
            spoken = track.marks(now - _COMPARED - MOST_LAG * (not known), now) & marks.ACTIVE
            if (
                min(spoken.sum(), spoken.sum() if known else (heard[copy] & marks.ACTIVE).sum())
                < _LEAST_SPEECH
            ):
                continue
            if known:
                self._follow(copy, track, now, rises(track), rises(copy))
            elif (lag := _lag(copy, track, now, rises(track), rises(copy))) is not None and (
                lag > MOST_CHANNEL_LAG or (deaf and _clearer(track, copy, now, lag))
            ):
                self._echoes[key] = Echo(lag - _skew(copy, track), _coupling(copy, track, now, lag))

    def _note_deafness(self, heard: dict[Channel, marks.Marks], now: int) -> None:
        lately = {channel: bits[-_DEAF_FOR:] for channel, bits in heard.items()}
        bands = {channel: channel.bands(now - _DEAF_FOR, now) for channel in heard}
        peaks = {channel: float(each.sum(axis=0).max()) for channel, each in bands.items()}
        silent = [
            channel
            for channel, bits in lately.items()
            if peaks[channel] <= _DEAF * self._peaks.get(channel, 0) or (bits & marks.FLAT).all()
            if not (bits & marks.OFFLINE).any()
        ]
        for channel, bits in lately.items():
            pairs = {(channel.name, track.name) for track in silent} - self._deaf
            louder = peaks[channel] > self._peaks.get(channel, 0)
            if (pairs or louder) and channel not in silent and clear_talk(bits, bands[channel]):
                self._deaf |= pairs
                self._peaks[channel] = max(peaks[channel], self._peaks.get(channel, 0))

    def _follow(self, copy: Channel, track: Channel, now: int, *rises: Features) -> None:
        """A call's delay and a loudspeaker's volume change, and a microphone may be unmuted."""
        echo = self._echoes[key := (copy.name, track.name)]
        lag, before = echo.lag + _skew(copy, track), echo.coupling
        likeness = likeness_by_lag(rises[0], rises[1][:, MOST_LAG:])
        if same := likeness.max() > _STILL_ALIKE:
            lag = int(likeness.argmax())
        if same and lag <= MOST_CHANNEL_LAG and _clearer(copy, track, now, 0, -3 * _CLEARER_DB):
            del self._echoes[key]
        elif (
            track.marks(now - _COMPARED - lag, now - lag) & marks.ACTIVE
        ).sum() >= 2 * _LEAST_SPEECH:
            found = _coupling(copy, track, now, lag)
            found = found if same else np.minimum(found, before)
            self._echoes[key] = Echo(
                lag - _skew(copy, track), before ** (1 - _ADAPTS) * found**_ADAPTS
            )

    def _clean(self, channel: Channel, tracks: list[Channel], start: int, stop: int) -> None:
        first, echoes = start - suppression.SMOOTHED + 1, []
        for track in tracks:
            echo = self._echoes[channel.name, track.name]
            lag = echo.lag + _skew(channel, track)
            echoes.append(
                echo.coupling[:, None] * suppression.spread(_before(track, first, stop, lag))
            )
        recent, expected = channel.bands(min(first, stop - _COMPARED), stop), np.sum(echoes, axis=0)
        heard, noise = recent[:, first - stop :], quantile(recent[:, ::5], 0.1)[:, None]
        own = suppression.own_sound(heard, expected, noise)
        audio = channel.audio((start - 1) * FRAME, stop * FRAME)
        cleaned = self._suppressors[channel](
            audio, heard[:, -len(own) :], expected[:, -len(own) :], own
        )
        listener, at = channel.device.listener, start - channel.device.origin
        listener.audio.overwrite((at - 1) * FRAME, cleaned, channel.row)
        bits = channel.marks(start, stop)
        listener.marks.overwrite(
            at, np.where(own, bits, bits & ~np.uint16(marks.VOICE)), channel.row
        )


def _skew(copy: Channel, track: Channel) -> int:
    return copy.device.origin - track.device.origin


def _lag(copy: Channel, track: Channel, now: int, *rises: Features) -> int | None:
    def audio(channel: Channel, lag: int = 0) -> Features:
        return channel.audio((now - _COMPARED - lag) * FRAME, (now - lag) * FRAME)

    likeness = likeness_by_lag(rises[0], rises[1][:, MOST_LAG:])
    return lag_of_copy(likeness, lambda lag: audio(track, lag), audio(copy))


def _before(track: Channel, start: int, stop: int, lag: int) -> Features:
    """For `spread`; never from beyond `stop`, which would depend on how audio is chunked."""
    lag = max(lag - suppression.AHEAD, 0)
    return track.bands(start - lag - suppression.MEMORY, stop - lag)


def _coupling(copy: Channel, track: Channel, now: int, lag: int) -> Features:
    start, stop = now - _COMPARED, now - suppression.AHEAD
    later = track.bands(start - lag + suppression.AHEAD - suppression.MEMORY, now - lag)
    return suppression.coupling(copy.bands(start, stop), later) + 1e-12


def _clearer(one: Channel, other: Channel, now: int, lag: int, by_db: float = _CLEARER_DB) -> bool:
    """Noise and a room's ringing fill the gaps between syllables."""

    def range_db(channel: Channel, stop: int) -> float:
        energy = channel.bands(stop - _COMPARED, stop).sum(axis=0)
        low, high = quantile(energy, 0.15), quantile(energy, 0.95)
        return float(10 * np.log10((high + 1e-20) / (low + 1e-4 * high + 1e-20)))

    return range_db(one, now - lag) > range_db(other, now) + by_db
