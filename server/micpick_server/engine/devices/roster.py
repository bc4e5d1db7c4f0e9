"""Devices joining, stalling, catching up and leaving."""

from collections.abc import Set
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from micpick_client.schemas import Controls
from micpick_dsp.front.listener import Listener
from micpick_dsp.pcm import Resampler
from micpick_dsp.spectra import FRAME, FRAMES_PER_S, to_frames
from micpick_dsp.types import RATE
from micpick_server.engine.devices.aligner import Aligner
from micpick_server.engine.devices.timeline import Channel, Device, Mutes, Timeline
from micpick_server.errors import ConflictError, LimitError

# Frames over which a stalled device's backlog must be seen to shrink. Less misjudges one that sends
# in bursts; more keeps one that will never catch up offline for longer.
_CATCH_UP = FRAMES_PER_S
# A device that left this long ago is removed when another joins. Longer holds its audio in memory,
# and carries its channels through every step.
_FORGET_AFTER = 600 * FRAMES_PER_S


def channel_names(device: str | None, count: int) -> list[str]:
    """ "1" to "N" with no device name; a mono device's own name; or else "desk:2"."""
    if device is not None and count == 1:
        return [device]
    return [f"{device}:{n}" if device is not None else str(n) for n in range(1, count + 1)]


@dataclass
class _Stall:
    """Attributes:
    ended: The sample at which the device's audio ended.
    resumed: The frame at which the room was when it sent again.
    judged, behind: When it was last judged since, and by how many frames it was behind.
    """

    ended: int
    resumed: int | None = None
    judged: int = 0
    behind: int = 0


class Roster:
    """Attributes:
    controls, mutes: By channel name; they outlast the channels.
    """

    def __init__(self, timeline: Timeline, aligner: Aligner, keep_s: float, most: int) -> None:
        self._timeline, self._aligner, self._keep_s, self._most = timeline, aligner, keep_s, most
        self.controls: dict[str, Controls] = {}
        self.mutes: dict[str, Mutes] = {}
        self._stalls: WeakKeyDictionary[Device, _Stall] = WeakKeyDictionary()

    def join(
        self, name: str, channels: list[str], rate: int, now: int, after_s: float = 0
    ) -> Device:
        """Add a device that long after frame `now`, or take back one that had left."""
        devices, at = self._timeline.devices, now + to_frames(after_s)
        old = devices.get(name)
        if old is not None and old.connected:
            raise ConflictError(f"the device {name!r} is already in the room")
        self._admit(channels)
        if old is not None and [channel.name for channel in old.channels] == channels:
            old.connected, old.resampler = True, Resampler(rate, len(channels))
            old.offset_s += after_s
            self.reanchor(old, at)
            return old
        self._make_way(name, channels, at)
        listener = Listener(len(channels), self._keep_s)
        device = Device(name, listener, Resampler(rate, len(channels)), at, at, offset_s=after_s)
        for row, channel in enumerate(channels):
            controls, mutes = self.controls.get(channel, Controls()), self._mutes_of(channel)
            device.channels.append(Channel(channel, device, row, controls, mutes, mutes.at(now)))
        self._timeline.add(device)
        self._aligner.welcome(device)
        return device

    def _mutes_of(self, name: str) -> Mutes:
        return self.mutes.setdefault(name, Mutes(self.controls.get(name, Controls()).muted))

    def _admit(self, channels: list[str]) -> None:
        present = [c.name for c in self._timeline.channels if c.device.connected]
        if len(present) + len(channels) > self._most:
            raise LimitError(f"a room takes at most {self._most} channels (limits.channels)")
        if taken := sorted({*present} & {*channels}):
            raise ConflictError(f"the room already has a channel {taken[0]!r}")

    def _make_way(self, name: str, channels: list[str], at: int) -> None:
        """Forget devices that have left, if they are in the way or long gone."""
        devices = list(self._timeline.devices.values())
        present = any(device.connected for device in devices)
        for device in devices:
            crowded = len(self._timeline.channels) + len(channels) > self._most
            clashes = device.name == name or any(c.name in channels for c in device.channels)
            stale = not present or at - device.analysed > _FORGET_AFTER
            if not device.connected and (crowded or clashes or stale):
                self._timeline.remove(device)

    def leave(self, device: Device) -> None:
        silence = np.zeros((len(device.channels), 0), np.float32)
        device.hear(silence, device.full_band is not None, last=True)
        device.listener.finish()
        device.connected = device.awaited = False

    def control(self, name: str, controls: Controls, at: int) -> Channel | None:
        """A mute holds from frame `at`. Returns the channel of that name, if it is there."""
        self._mutes_of(name).set(at, controls.muted)
        self.controls[name] = controls
        channel = next((each for each in self._timeline.channels if each.name == name), None)
        if channel is not None:
            channel.controls = controls
        return channel

    def forget(self, name: str, at: int, kept: Set[str]) -> None:
        """A channel whose device has left. The device goes too, unless others of its are `kept`."""
        self.control(name, Controls(), at)
        del self.controls[name]
        for device in {each.device for each in self._timeline.channels if each.name == name}:
            if not any(channel.name in kept for channel in device.channels):
                self._timeline.remove(device)

    def stall(self, device: Device) -> None:
        device.awaited, self._stalls[device] = False, _Stall(device.end)

    def resume(self, device: Device, now: int) -> float:
        """A stalled device has sent audio. Returns the seconds of it that came too late.

        After a network hiccup its backlog arrives in a burst, and it is in step as before. If it
        gains no ground, audio was lost at its end, and it goes on from the room's present.
        """
        stall, behind = self._stalls.setdefault(device, _Stall(device.end)), now - device.analysed
        if stall.resumed is None:
            stall.resumed, stall.judged, stall.behind = now, now, behind
        if behind > 0 and now - stall.judged < _CATCH_UP:
            return 0
        if 0 < behind < stall.behind - (now - stall.judged) / 2:
            stall.judged, stall.behind = now, behind
            return 0
        if behind > 0:
            self.reanchor(device, now)
            return (now - stall.resumed) / FRAMES_PER_S
        device.awaited = True
        return max(0, stall.resumed * FRAME - self._stalls.pop(device).ended) / RATE

    def reanchor(self, device: Device, at: int, in_step: bool = False) -> None:
        """Go on from frame `at` with a device whose audio has had a gap.

        Its offset is looked for anew, unless `in_step` says that the gap's length is exact.
        """
        device.listener.finish()
        device.listener.skip(max(0, at - device.analysed))
        device.awaited, device.joined = True, at
        self._stalls.pop(device, None)
        if not in_step:
            self._aligner.welcome(device)
