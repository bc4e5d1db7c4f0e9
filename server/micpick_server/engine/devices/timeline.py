"""Devices, each on its own clock, laid on the one timeline of a room."""

from collections import deque
from collections.abc import Set
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from micpick_client.schemas import Controls
from micpick_dsp.front.listener import Listener
from micpick_dsp.front.marks import Marks
from micpick_dsp.front.ring import Item
from micpick_dsp.pcm import Resampler
from micpick_dsp.polyphase import reach, resampled
from micpick_dsp.spectra import FRAME, FRAMES_PER_S
from micpick_dsp.types import RATE, Features, Signal
from micpick_server.engine.devices.full_band import FullBand

_REMEMBERED_MUTES = 64  # talk from before these changes counts as muted


@dataclass(eq=False)
class Device:
    """Positions are frames of the timeline. Each attribute is changed by the one part named.

    Attributes:
        origin, offset_s: Where its first frame lies, and how far that has been moved (`move`).
        joined: Where it last joined (roster).
        awaited: The room waits for its audio; not so once it has stalled or left (roster).
        clock_ppm: How much faster it samples than the devices that hear the same talk (places).
        clock_late_s: What keeps the time that it has gained unbroken when that changes (places).
        full_band: None while nobody listens, or its rate is the timeline's (`hear`).
    """

    name: str
    listener: Listener
    resampler: Resampler
    origin: int
    joined: int
    channels: list["Channel"] = field(default_factory=list)
    connected: bool = True
    awaited: bool = True
    offset_s: float = 0.0
    clock_ppm: float = 0.0
    clock_late_s: float = 0.0
    full_band: FullBand | None = None

    @property
    def end(self) -> int:
        """The sample of the timeline up to which it has audio."""
        return self.origin * FRAME + self.listener.audio.end

    @property
    def analysed(self) -> int:
        return self.origin + self.listener.marks.end

    def hear(self, audio: Signal, listened_to: bool, last: bool = False) -> None:
        """Take (channels, samples) at its own rate."""
        audio, rate = self.resampler.clean(audio, last), self.resampler.rate
        at = self.listener.audio.end + self.resampler.held
        if not listened_to or rate == RATE:
            self.full_band = None
        else:
            if self.full_band is None or self.full_band.rate != rate:
                self.full_band = FullBand(len(audio), rate, at)
            self.full_band.write(audio, at)
        self.listener.hear(self.resampler.convert(audio, last))

    def audible(self, rates: Set[int]) -> float:
        """The sample of the timeline up to which its `sound` can be had at those rates."""
        band = self.full_band
        rate, end = (band.rate, band.end) if band else (RATE, self.listener.audio.end)
        if not self.awaited:
            return self.origin * FRAME + end - self.listener.padding * (band is None)
        needed = max((reach(rate, each) for each in rates), default=0) * RATE / rate
        return max(self.origin * FRAME + end, self.end) - needed

    def sound(self, start: int, stop: int, rate: int, row: int) -> Signal:
        """With all of its band, between two samples of the timeline that count at that rate."""
        origin, band = round(self.origin * rate / FRAMES_PER_S), self.full_band
        own_rate, ring = RATE, self.listener.audio
        if band is not None and band.holds((start - origin) / rate):
            own_rate, ring = band.rate, band.audio
        return resampled(partial(ring.read, row=row), own_rate, rate, start - origin, stop - origin)

    def move(self, frames: int) -> None:
        self.origin += frames
        self.offset_s += frames / FRAMES_PER_S

    def skip(self, frames: int) -> None:
        """Move on together with the room."""
        self.origin += frames

    def audio(self, start: int, stop: int, row: int | slice = slice(None)) -> Signal:
        """Between two samples of the timeline."""
        origin = self.origin * FRAME
        return self.listener.audio.read(start - origin, stop - origin, row)

    def marks(self, start: int, stop: int) -> Marks:
        return self.listener.marks.read(start - self.origin, stop - self.origin)

    def bands(self, start: int, stop: int, row: int | slice = slice(None)) -> Features:
        return self.listener.bands.read(start - self.origin, stop - self.origin, row)


@dataclass(frozen=True)
class Coverage:
    """Attributes:
    partners: The other channels that heard the last turn that it did; None before its first.
    unheard: How many utterances in a row it has not heard, though it should have.
    snr_db: In the last turn that it should have heard, if it did.
    """

    partners: frozenset["Channel"] | None = None
    unheard: int = 0
    snr_db: float | None = None


class Mutes:
    """A mute holds for what is said from then on, not for what is still on its way."""

    def __init__(self, muted: bool = False) -> None:
        self._changes = deque([(-1, muted)], maxlen=_REMEMBERED_MUTES)

    def set(self, frame: int, muted: bool) -> None:
        if muted != self._changes[-1][1]:
            self._changes.append((max(frame, self._changes[-1][0]), muted))

    def at(self, frame: int) -> bool:
        return next((muted for since, muted in reversed(self._changes) if since <= frame), True)


@dataclass(eq=False)
class Channel:
    """Each attribute is changed by the one part named.

    Attributes:
        controls: What an operator has set (roster).
        mutes: From which frames on it is muted, or no longer (roster).
        muted: At the frame that is being judged, which may lie before the latest change
            (conversation).
        faults: Its fault bits now (fault watch).
        coverage: What finished turns have shown of it (conversation).
    """

    name: str
    device: Device
    row: int
    controls: Controls
    mutes: Mutes = field(default_factory=Mutes)
    muted: bool = False
    faults: int = 0
    coverage: Coverage = field(default_factory=Coverage)

    def audio(self, start: int, stop: int) -> Signal:
        """Between two samples of the timeline."""
        return self.device.audio(start, stop, self.row)

    def sound(self, start: int, stop: int, rate: int) -> Signal:
        return self.device.sound(start, stop, rate, self.row)

    def marks(self, start: int, stop: int) -> Marks:
        return np.asarray(self.device.marks(start, stop)[self.row])

    def bands(self, start: int, stop: int) -> Features:
        return self.device.bands(start, stop, self.row)

    def should_hear(self, hearers: Set["Channel"]) -> bool:
        """Whether it shares a room with these channels. One track says nothing of another."""
        partners = self.coverage.partners
        return len(hearers) > 1 if partners is None else not partners.isdisjoint(hearers)


def _stacked(parts: list[NDArray[Item]]) -> NDArray[Item]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


class Timeline:
    def __init__(self) -> None:
        self.devices: dict[str, Device] = {}
        self.channels: list[Channel] = []

    def add(self, device: Device) -> None:
        self.devices[device.name] = device
        self._list_channels()

    def remove(self, device: Device) -> None:
        del self.devices[device.name]
        self._list_channels()

    def _list_channels(self) -> None:
        self.channels = [channel for d in self.devices.values() for channel in d.channels]

    def awaited(self) -> list[Device]:
        return [device for device in self.devices.values() if device.awaited]

    def audio(self, start: int, stop: int) -> Signal:
        """(channels, samples)"""
        return _stacked([device.audio(start, stop) for device in self.devices.values()])

    def marks(self, start: int, stop: int) -> Marks:
        """(channels, frames)"""
        return _stacked([device.marks(start, stop) for device in self.devices.values()])

    def bands(self, start: int, stop: int) -> Features:
        """(channels, BANDS, frames)"""
        return _stacked([device.bands(start, stop) for device in self.devices.values()])
