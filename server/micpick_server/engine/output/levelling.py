"""How loud each channel's talker is, and gains that move without being heard to."""

from collections.abc import Collection, Mapping
from statistics import median
from typing import NamedTuple

from micpick_dsp.talkers.turns import Turn
from micpick_server.engine.devices.timeline import Channel
from micpick_server.engine.output.meter import Reading
from micpick_server.engine.output.stream import Gains
from micpick_server.engine.talk.floor import Talker

# What is remembered counts as up to this many frames of a new turn's speech. With fewer, its first
# syllable sets the gain; with more, someone who has leant back stays quiet for longer.
_WEIGHT, _WEIGHT_OF_A_GUESS = 50, 3
_MOST_SEATS = 256  # levels, by channel and seat. It bounds memory; one that is lost is relearned
# 50 dB: more would bring a dead channel's noise up to speech. And -40 dB, at which a closing fader
# is dropped: higher is heard as a step, lower keeps the channel in the mix for longer.
_MOST_GAIN, _CLOSED = 300.0, 0.01
_CEILING = 0.89  # -1 dB, for peaks between the samples
_RELEASE = 10 ** (0.15 / 20)  # a frame. Faster makes the limiter heard as a flutter


class _Level(NamedTuple):
    rms: float
    weight: int

    def with_more(self, rms: float, frames: int) -> "_Level":
        share = frames / (frames + self.weight)
        return _Level(rms**share * self.rms ** (1 - share), min(frames + self.weight, _WEIGHT))


class Levels:
    """Attributes:
    rms: Of the speech on each channel, of its talker now or of its last.
    """

    def __init__(self) -> None:
        self.rms: dict[Channel, float] = {}
        self._known: dict[Channel, _Level] = {}
        self._by_seat: dict[tuple[str, int], _Level] = {}
        self._before: dict[tuple[Turn, Channel], _Level] = {}
        self._target = self._guess = 1.0
        # A gain comes down before a loud talker startles anyone, and goes up unnoticed.
        self._glide = Glide(up=0.07, down=0.2)

    def gains(self, usable: Collection[Channel]) -> Gains:
        """For the next frame."""
        return self._glide.towards({channel: self.aim(channel) for channel in usable})

    def aim(self, channel: Channel) -> float:
        return min(self._target / self.rms.get(channel, self._guess), _MOST_GAIN)

    def step(self, talkers: Mapping[Channel, Talker], target_rms: float) -> None:
        """`talkers` go by the channels that carry them."""
        self._known = {c: level for c, level in self._known.items() if c.device.connected}
        self._target = target_rms
        self._guess = median(self.rms.values()) if self.rms else target_rms
        before, self._before = self._before, {}
        for channel, talker in talkers.items():
            seat = None if talker.turn.seat is None else (channel.name, talker.turn.seat)
            old = self._before[talker.turn, channel] = (
                before.get((talker.turn, channel))
                or (seat and self._by_seat.get(seat))
                or self._known.get(channel)
                or _Level(self._guess, _WEIGHT_OF_A_GUESS)
            )
            if talker.voiced:
                self._known[channel] = old.with_more(talker.rms(channel), talker.frames)
            if talker.voiced and seat:
                self._by_seat.pop(seat, None)
                self._by_seat[seat] = self._known[channel]
        self.rms = {channel: level.rms for channel, level in self._known.items()}
        if len(self._by_seat) > _MOST_SEATS:
            del self._by_seat[next(iter(self._by_seat))]


class Glide:
    """Values that move towards their aims, by a share of the way each frame."""

    def __init__(self, up: float, down: float) -> None:
        self._up, self._down = up, down
        self.values: dict[Channel, float] = {}

    def towards(self, aims: Gains, start: float | None = None) -> dict[Channel, float]:
        """A new one begins at `start`, or at its aim. One that has no aim is dropped."""
        before, self.values = self.values, {}
        for channel, aim in aims.items():
            value = before.get(channel, aim if start is None else start)
            self.values[channel] = value + (aim - value) * (self._up if aim > value else self._down)
        return self.values


class Faders:
    """They open within 20 ms, and close by the share `down` each frame."""

    def __init__(self, down: float) -> None:
        self._glide = Glide(0.7, down)

    def towards(self, opened: Gains, usable: Collection[Channel]) -> Gains:
        """One that is no longer usable is shut at once."""
        closing = {c: 0.0 for c, fader in self._glide.values.items() if fader > _CLOSED}
        aims = {c: fader for c, fader in {**closing, **opened}.items() if c in usable}
        return self._glide.towards(aims, start=0)


class Limiter:
    """Keeps the sum of the channels' peaks below full scale.

    Args:
        spares_sources: One channel that is not turned up passes as it is, however loud.
    """

    def __init__(self, spares_sources: bool = False) -> None:
        self._spares_sources = spares_sources
        self._factor, self._before = 1.0, dict[Channel, float]()

    def limited(self, gains: Gains, readings: Mapping[Channel, Reading]) -> Gains:
        gains = {channel: gain for channel, gain in gains.items() if channel in readings}
        peak = sum(g * max(readings[c].peak, self._before.get(c, 0)) for c, g in gains.items())
        peak *= not (self._spares_sources and sum(gains.values()) <= 1)
        self._before = {channel: reading.peak for channel, reading in readings.items()}
        self._factor = min(1, self._factor * _RELEASE, _CEILING / (peak + 1e-9))
        return {channel: gain * self._factor for channel, gain in gains.items()}
