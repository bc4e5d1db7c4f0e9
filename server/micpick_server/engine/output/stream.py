"""From the channels' gains to the sound of the output stream, at each rate that is wanted."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from math import ceil

import numpy as np

from micpick_dsp.spectra import FRAME, FRAMES_PER_S
from micpick_dsp.types import RATE, Signal
from micpick_server.engine.devices.timeline import Channel

Gains = Mapping[Channel, float]
"""Of the channels that are open."""


@dataclass(frozen=True)
class OnAir:
    """(samples,) of the output stream. They may exceed full scale.

    Attributes:
        start: Its place on the timeline, in samples of its `rate`.
    """

    start: int
    audio: Signal
    rate: int = RATE


class Stream:
    """Gains are asked for once for the start of each frame, in order, and change evenly between.

    Attributes:
        at: How far it has got, in samples of the timeline.
    """

    def __init__(self, at: float, gains_for: Callable[[range], Iterable[Gains]]) -> None:
        self.at, self._gains_for = at, gains_for
        self._gains: dict[int, Gains] = {}

    def skip(self, stop: float) -> None:
        self.at = max(self.at, stop)
        self._gains.clear()

    def render(self, stop: float, rates: Set[int]) -> Iterator[OnAir]:
        if stop <= self.at:
            return
        frames = range(int(self.at // FRAME), ceil(stop / FRAME) + 1)
        self._gains = {frame: gains for frame, gains in self._gains.items() if frame in frames}
        if new := frames[len(self._gains) :]:
            self._gains.update(zip(new, self._gains_for(new), strict=True))
        channels = dict.fromkeys(channel for each in self._gains.values() for channel in each)
        courses = {c: [each.get(c, 0.0) for each in self._gains.values()] for c in channels}
        for rate in sorted(rates):
            first, last = round(self.at * rate / RATE), round(stop * rate / RATE)
            audio = np.zeros(last - first, np.float32)
            for channel, gains in courses.items():
                sound = channel.sound(first, last, rate)
                if min(gains) == max(gains):
                    audio += sound * np.float32(gains[0])
                else:
                    at = np.arange(first, last) * FRAMES_PER_S / rate
                    audio += sound * np.interp(at, frames, gains).astype(np.float32)
            if last > first:
                yield OnAir(first, audio, rate)
        self.at = stop
