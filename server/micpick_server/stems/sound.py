"""A person's stem: their microphone while they talk, and separated where another talks too."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from micpick_dsp.enhance.coherence import on_one_clock
from micpick_dsp.enhance.separation import separate
from micpick_dsp.front.segmenter import Span
from micpick_dsp.polyphase import resampled
from micpick_dsp.spectra import FRAME, FRAMES_PER_S
from micpick_dsp.types import RATE, Signal
from micpick_server.stems.parts import Part

_CLOSED = 10 ** (-30 / 20)  # a little of the room stays, since dead silence sounds like a fault
# In frames. A shorter fade is heard as a click in the noise; more context aims separation better.
_FADE, _CONTEXT, _BLOCK = 5, 300, 1000
_MOST_CHANNELS = 8  # of the best, for separation, whose cost grows faster than their number
# A channel has bleed if it rises this far above its noise at another's loud syllables, in most of
# so many of their lines, of so many frames. Steady noise rises by less than 1 dB.
_RISE_DB, _TRIED, _LEAST_TRIED = 2, 12, 100


class Channels(Protocol):
    """A recording's channels on one timeline."""

    rate: int

    @property
    def length(self) -> int: ...

    @property
    def clocks_ppm(self) -> Mapping[str, float]: ...

    def read(self, channel: str, start: int, stop: int) -> Signal: ...


class Stem:
    """Args:
    own: The person's channel. If no other talker is heard on it, it is left as it is.
    """

    def __init__(self, person: str, own: str, parts: Sequence[Part], channels: Channels) -> None:
        self._own, self._channels, self._all = own, channels, parts
        self._parts = [part for part in parts if part.person == person]
        self._others = [part for part in parts if part.person != person]
        self._bleeds = {c: self._has_bleed(c) for c in {own, *(p.channels[0] for p in self._parts)}}

    def blocks(self) -> Iterator[Signal]:
        """(samples,) each, at the channels' rate."""
        changes: dict[Part, tuple[int, Signal]] = {}
        for first in range(
            0, self._channels.length * FRAMES_PER_S // self._channels.rate + 1, _BLOCK
        ):
            block = Span(first, first + _BLOCK)
            start, stop = (
                self._sample(block.start),
                min(self._sample(block.stop), self._channels.length),
            )
            near = [part for part in self._parts if _widened(part.span, _FADE).meets(block)]
            audio = np.zeros(stop - start, np.float32)
            for channel in sorted({self._own, *(part.channels[0] for part in near)}):
                gain = self._fades([p.span for p in near if p.channels[0] == channel], start, stop)
                if channel == self._own:
                    gain = np.maximum(gain, _CLOSED if self._bleeds[channel] else 1)
                audio += gain * self._channels.read(channel, start, stop)
            changes = {part: changes.get(part) or self._without_others(part) for part in near}
            for at, change in changes.values():
                inside = change[max(start - at, 0) : max(stop - at, 0)]
                audio[max(at - start, 0) :][: len(inside)] += inside
            yield audio

    def _has_bleed(self, channel: str) -> bool:
        if any(part.channels[0] == channel for part in self._others):
            return True
        rises_db: list[float] = []
        for part in sorted(self._others, key=lambda part: -len(part.span))[: 4 * _TRIED]:
            frames = np.arange(part.span.start, part.span.stop)
            alone = np.ones(len(frames), bool)
            for own in (each.heard for each in self._parts if each.heard.meets(part.span)):
                alone &= (frames < own.start) | (frames >= own.stop)
            if alone.sum() >= _LEAST_TRIED and len(rises_db) < _TRIED:
                here, there = (
                    self._levels(c, part.span)[alone] for c in (channel, part.channels[0])
                )
                loud_db = np.median(here[there >= np.median(there)])
                rises_db.append(float(loud_db - np.quantile(here, 0.1)))
        return bool(np.median(rises_db) > _RISE_DB) if rises_db else bool(self._others)

    def _levels(self, channel: str, span: Span) -> Signal:
        """(frames,) in dB, each of 100 ms."""
        audio = self._at_low_rate(channel, Span(span.start - 4, span.stop + 5))
        energy = np.square(np.diff(audio, prepend=audio[0])).reshape(-1, FRAME).sum(axis=1)
        return np.asarray(10 * np.log10(np.convolve(energy, np.ones(10), "valid") + 1e-12), "f4")

    def _without_others(self, part: Part) -> tuple[int, Signal]:
        """What to add to its channel, and from which sample on."""
        span, names = part.span, part.channels[:_MOST_CHANNELS]
        overlaps = [
            Span(max(other.heard.start, span.start), min(other.heard.stop, span.stop))
            for other in self._others
            if other.heard.meets(span)
        ]
        if not overlaps or len(names) < 2 or not self._bleeds[names[0]]:
            return 0, np.zeros(0, np.float32)
        both = Span(min(each.start for each in overlaps), max(each.stop for each in overlaps))
        around = _widened(both, _CONTEXT)
        talk: dict[str, list[tuple[int, int]]] = {part.person: []}
        for each in (each for each in self._all if each.heard.meets(around)):
            edges = (
                (each.heard.start - around.start) * FRAME,
                (each.heard.stop - around.start) * FRAME,
            )
            talk.setdefault(each.person, []).append(edges)
        clocks_ppm = np.array([self._channels.clocks_ppm[name] for name in names])
        heard = on_one_clock(np.stack([self._at_low_rate(n, around) for n in names]), clocks_ppm)
        alone = separate(heard, [*talk.values()], (0, heard.shape[1]), quick=True)
        start, stop = self._sample(both.start - _FADE), self._sample(both.stop + _FADE)
        raw = self._channels.read(names[0], start, stop)
        low, low_alone = (
            self._at_full_rate(x, around.start, start, stop) for x in (heard[0], alone)
        )
        # Separation ends at 8 kHz. What lies above follows the share that it left just below.
        at = np.arange(start, stop) * FRAMES_PER_S / self._channels.rate - around.start
        kept = np.minimum(_treble(alone) / _treble(heard[0]), 1)
        high = (raw - low) * np.interp(at, np.arange(len(kept)) + 0.5, kept).astype(np.float32)
        return start, (low_alone + high - raw) * self._fades(overlaps, start, stop)

    def _fades(self, spans: Iterable[Span], start: int, stop: int) -> Signal:
        """(samples,) 1 within the spans and 0 outside. Two that meet add up to 1."""
        at = np.arange(start, stop) * FRAMES_PER_S / self._channels.rate
        frames = np.arange(self._frame(start) - _FADE, self._frame(stop) + _FADE + 1)
        inside = np.zeros(len(frames))
        for span in spans:
            inside[(frames >= span.start) & (frames < span.stop)] = 1
        smooth = np.convolve(inside, np.ones(_FADE) / _FADE, "same")
        return np.asarray(np.interp(at, frames + 0.5, smooth), np.float32)

    def _sample(self, frame: int) -> int:
        return frame * self._channels.rate // FRAMES_PER_S

    def _frame(self, sample: int) -> int:
        return sample * FRAMES_PER_S // self._channels.rate

    def _at_low_rate(self, channel: str, span: Span) -> Signal:
        read, rate = partial(self._channels.read, channel), self._channels.rate
        return resampled(read, rate, RATE, span.start * FRAME, span.stop * FRAME)

    def _at_full_rate(self, audio: Signal, first_frame: int, start: int, stop: int) -> Signal:
        zero = first_frame * FRAME
        return resampled(
            lambda a, b: audio[a - zero : b - zero], RATE, self._channels.rate, start, stop
        )


def _widened(span: Span, frames: int) -> Span:
    return Span(span.start - frames, span.stop + frames)


def _treble(audio: Signal) -> Signal:
    """(frames,) the size of its high notes."""
    energy = np.square(np.diff(audio, 2, prepend=[0, 0])).reshape(-1, FRAME).sum(axis=1)
    return np.asarray(np.sqrt(energy + 1e-20), np.float32)
