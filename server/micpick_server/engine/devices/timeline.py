"""Devices, each on its own clock, laid on the one timeline of a room."""

from collections.abc import Set
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from micpick_client.schemas import Controls, Environment
from micpick_dsp.alignment import Drift
from micpick_dsp.front.listener import Listener
from micpick_dsp.front.marks import Marks
from micpick_dsp.front.ring import Item
from micpick_dsp.pcm import Resampler
from micpick_dsp.spectra import FRAME, FRAMES_PER_S
from micpick_dsp.types import Features, Signal


@dataclass(eq=False)
class Device:
    """Positions are frames of the timeline.

    Attributes:
        origin: Where the device's first frame lies. Alignment moves it.
        joined: Where it last joined.
        awaited: The room waits for its audio. Not so once it has stalled or left.
        locked: Its offset is known from the audio.
        resumed: Where the room was when, stalled, it sent again.
        clock_ppm: How much faster it samples than the devices that hear the same talk.
        stalled_at: The sample at which its audio ended when it last stalled.
        behind: When, stalled and sending again, it was last judged, and how far behind it was.
        backlog: How many frames its sender says that it has kept, which lie before the present.
        trouble: Why a sender that is still in the room has no audio, if that is known.
    """

    name: str
    listener: Listener
    resampler: Resampler
    origin: int
    joined: int
    channels: list["Channel"] = field(default_factory=list)
    connected: bool = True
    awaited: bool = True
    locked: bool = False
    resumed: int | None = None
    stalled_at: int = 0
    behind: tuple[int, int] = (0, 0)
    backlog: int = 0
    trouble: str | None = None
    offset_s: float = 0.0
    dropped_s: float = 0.0
    clock_ppm: float = 0.0
    drift: Drift = field(default_factory=Drift)

    @property
    def end(self) -> int:
        """The sample of the timeline up to which it has audio."""
        return self.origin * FRAME + self.listener.audio.end

    @property
    def analysed(self) -> int:
        return self.origin + self.listener.marks.end

    def move(self, frames: int) -> None:
        self.origin += frames
        self.offset_s += frames / FRAMES_PER_S

    def skip(self, frames: int) -> None:
        """Move on together with the room."""
        self.origin, self.drift = self.origin + frames, Drift()

    def audio(self, start: int, stop: int, row: int | slice = slice(None)) -> Signal:
        """Between two samples of the timeline."""
        origin = self.origin * FRAME
        return self.listener.audio.read(start - origin, stop - origin, row)

    def marks(self, start: int, stop: int) -> Marks:
        return self.listener.marks.read(start - self.origin, stop - self.origin)

    def bands(self, start: int, stop: int, row: int | slice = slice(None)) -> Features:
        return self.listener.bands.read(start - self.origin, stop - self.origin, row)


@dataclass(eq=False)
class Channel:
    """Attributes:
    faults: Its fault bits now.
    unheard: How many utterances in a row it has not heard, though it should have.
    shared_talk: Frames of talk since it was found to share its zone's, less those it has missed.
    partners: The other channels that heard the last turn that it did; None before its first.
    """

    name: str
    device: Device
    row: int
    controls: Controls
    faults: int = 0
    announced: str | None = None
    unheard: int = 0
    shared_talk: int = 0
    partners: frozenset["Channel"] | None = None
    wins: int = 0
    snr_db: float | None = None
    environment: Environment | None = None
    sniffed: int | None = None

    def audio(self, start: int, stop: int) -> Signal:
        """Between two samples of the timeline."""
        return self.device.audio(start, stop, self.row)

    def should_hear(self, hearers: Set["Channel"]) -> bool:
        """Whether it shares a room with these channels. One track says nothing of another."""
        return len(hearers) > 1 if self.partners is None else not self.partners.isdisjoint(hearers)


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
