"""A source's connection to a live room, and the wall-clock judgement of its pace."""

import asyncio
import time
from enum import Enum
from typing import Protocol

import numpy as np

from micpick_dsp.types import Signal
from micpick_server.engine.devices.timeline import Device
from micpick_server.engine.room import MOST_LEAD_S, Room

_PIECE_S = 0.1  # pushed at a time, between which others get their turn
_GATHER_S = 0.5  # for devices that connect together to arrive
_DOZE_S, _NAP_S = 0.5, 0.4  # in a silent room: the audio that is held back, and a reader's sleep
_LONGEST_CHUNK_S = 2.0  # a sender's frames may be this long, and it still counts as live
_IDLE_S = 2.0  # without audio, after which even a device that nobody waits for has stalled
_CLOCK_TOLERANCE = 1.02  # far more than any clock is off, and far less than a file being sent
_TRIM_AFTER_S = 60  # of silence, in which a fast clock's lead could not be found from speech
_JOBS_AHEAD, _JOBS_LIVE = 3, 16  # in hand, before a fast sender is slowed down, and a live one
# A resumable sender speaks up twice a second. Its place is kept for a while when it does not.
_UNHEARD_S, _WAITED_S, _KEPT_S = 1.5, 16, 25
INTERRUPTED, UNREACHABLE = "interrupted", "unreachable"


class State(Enum):
    SENDING = "its audio is awaited, and its pace is judged"
    HELD_UP = "it is we who are not reading: the room is full, or dozes"
    UNREACHABLE = "its sender has not been heard from, but will send again what it has kept"
    STALLED = "the room has stopped waiting for it"
    LOST = "its sender has not been heard from for too long"


class Host(Protocol):
    """What a connection needs of its live room."""

    core: Room
    started: float

    @property
    def dozing(self) -> bool: ...

    @property
    def jobs_in_hand(self) -> int: ...

    def push(self, device: Device, audio: Signal, seconds: float, backlog_s: float) -> None: ...

    def disconnect(self, device: Device) -> None: ...

    async def moved(self) -> None: ...


class DeviceConnection:
    """Attributes:
    remote: It comes over the network, and a new connection of its name may replace it.
    resumable: Its sender, if that will send again what a broken connection has lost.
    trouble: Why it has no audio, if that is known.
    backlog_s: How much audio its sender says that it has kept, which lies before the present.
    ended: Done with the reason, once the connection is closed.
    """

    def __init__(self, room: Host, device: Device, rate: int, remote: bool) -> None:
        self._room, self.device, self._rate, self.remote = room, device, rate, remote
        self.ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._opened = time.monotonic()
        self._sent_s = self._debt_s = self._idle_s = self._unyielded_s = 0.0
        self._chunk_s = 1.0
        self._held_up = False
        self.resumable: object = None
        self.trouble: str | None = None
        self._unheard_s = self.backlog_s = 0.0
        self._held: list[Signal] = []

    @property
    def ahead_s(self) -> float:
        """How much more audio it has sent than time has passed."""
        return self._sent_s - (time.monotonic() - self._opened) * _CLOCK_TOLERANCE

    @property
    def live(self) -> bool:
        return self.ahead_s < _LONGEST_CHUNK_S

    @property
    def state(self) -> State:
        if self._unheard_s > _KEPT_S:
            return State.LOST
        if not self.device.awaited:
            return State.STALLED
        if self._held_up:
            return State.HELD_UP
        return State.UNREACHABLE if self._unheard_s > _UNHEARD_S else State.SENDING

    def hear_from(self, trouble: str | None) -> None:
        if self._unheard_s > _UNHEARD_S:
            self._idle_s = self._debt_s = 0
        self._unheard_s, self.trouble = 0, trouble

    async def feed(self, audio: Signal) -> None:
        """Take (channels, samples), waiting for as long as the room has no space for them."""
        seconds = audio.shape[1] / self._rate
        self.hear_from(INTERRUPTED if self.trouble == INTERRUPTED else None)
        self._chunk_s = min(max(seconds, self._chunk_s - seconds / 2), _LONGEST_CHUNK_S)
        self._debt_s, self._idle_s = max(0, self._debt_s - seconds * _CLOCK_TOLERANCE), 0
        self._held.append(audio)
        held = sum(piece.shape[1] for piece in self._held)
        if held < _DOZE_S * self._rate and self._room.dozing:
            return
        audio, size = self._take_held(), int(self._rate * _PIECE_S)
        for start in range(0, audio.shape[1], size):
            await self._wait_for_space(min(size, audio.shape[1] - start) / self._rate)
            if self.ended.done():
                return
            self._push(audio[:, start : start + size])

    async def nap(self) -> None:
        """For a reader that has caught up. To wake for each frame costs more than to hear it."""
        if not (self._room.dozing and self.live) or self.ended.done():
            return
        if self._held:
            self._push(self._take_held())
        self._held_up = True
        try:
            await asyncio.sleep(_NAP_S)
        finally:
            self._held_up = False

    def _take_held(self) -> Signal:
        held, self._held = self._held, []
        return held[0] if len(held) == 1 else np.concatenate(held, axis=1)

    def _push(self, audio: Signal) -> None:
        seconds = audio.shape[1] / self._rate
        self._sent_s += seconds
        self._unyielded_s += seconds
        self._room.push(self.device, audio, seconds, self.backlog_s)

    async def _wait_for_space(self, seconds: float) -> None:
        room, self._held_up = self._room, True
        # Devices that connect together should start together, however fast the first one sends.
        if self._sent_s > _GATHER_S and (wait_s := room.started + _GATHER_S - time.monotonic()) > 0:
            await asyncio.sleep(wait_s)
        if self._unyielded_s >= _PIECE_S and not self.live:
            self._unyielded_s = 0
            await asyncio.sleep(0)
        while not self.ended.done() and (
            room.core.lead_s(self.device) > MOST_LEAD_S - 2 * _PIECE_S
            or room.jobs_in_hand >= (_JOBS_LIVE if self.live else _JOBS_AHEAD)
        ):
            await room.moved()
        while answer := room.core.awaited_by(self.device, seconds):
            await asyncio.wait([asyncio.wrap_future(answer)])
        self._held_up = False

    def watch(self, elapsed_s: float, stall_s: float) -> None:
        """Stop the room waiting for a device that has gone quiet, or sends too slowly."""
        core, device = self._room.core, self.device
        if self._held and not self._held_up and self._idle_s > _DOZE_S:
            self._push(self._take_held())
        self._unheard_s += elapsed_s * (self.resumable is not None and not self._held_up)
        if self._unheard_s > _UNHEARD_S:
            self.trouble = self.trouble or UNREACHABLE
        if (state := self.state) is State.LOST:
            return self.close("nothing was heard from the device; reconnect")
        if state is State.STALLED:
            self._debt_s = 0
            return
        if self.live and core.silent_s > _TRIM_AFTER_S and core.lead_s(device) > self._chunk_s + 2:
            core.trim(device)
        if state is not State.HELD_UP and self._is_late(elapsed_s, stall_s, state):
            core.stall(device)

    def _is_late(self, elapsed_s: float, stall_s: float, state: State) -> bool:
        core, device = self._room.core, self.device
        self._idle_s += elapsed_s
        if any(other.end > device.end for other in core.timeline.awaited()):
            self._debt_s += elapsed_s
        allowance_s = self._chunk_s + min(max(self.ahead_s, 0), 1)
        # If it shares no speech with another device, what came too late would be lost.
        if self.resumable and not core.aligner.locked(device):
            stall_s += _WAITED_S if state is State.UNREACHABLE else _UNHEARD_S
        # With nobody else waiting, to give up on a device that will be back would only cut a word.
        idle = state is State.SENDING and self._idle_s > max(_IDLE_S, stall_s) + allowance_s
        return idle or self._debt_s > stall_s + allowance_s

    def close(self, reason: str = "closed") -> None:
        """Flush what it has sent and free its place. Safe to repeat."""
        if not self.ended.done():
            if self._held:
                self._push(self._take_held())
            self.ended.set_result(reason)
            self._room.disconnect(self.device)
