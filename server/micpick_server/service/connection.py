"""A source's connection to a live room, and for how long the room waits for it."""

import asyncio
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from typing import Protocol

import numpy as np

from micpick_dsp.front.activity import STEP
from micpick_dsp.types import RATE, Signal
from micpick_server.engine.devices.timeline import Device
from micpick_server.engine.room import MOST_LEAD_S
from micpick_server.service import placement
from micpick_server.service.pace import CLOCK_TOLERANCE, Pace

_PIECE_S = 0.1  # pushed at a time, between which others get their turn
_GATHER_S = 0.5  # for devices that connect together to arrive
_STALE_S = 0.5  # with no more audio, after which what was held back for a batch is heard anyway
_BURST_S = 2.5  # of audio at once after a stall: the network was stuck, and it was no pause
_IDLE_S = 2.0  # without audio, after which even a device that nobody waits for has stalled
_PAUSED_S = 1.0  # without audio, though it speaks up
_TRIM_AFTER_S = 60  # of silence, in which a fast clock's lead could not be found from speech
_JOBS_AHEAD, _JOBS_LIVE = 3, 16  # in hand, before a fast sender is slowed down, and a live one
_UNHEARD_S = 1.5  # a sender in a session speaks up twice a second
# The wait for one that does not. It delays the others' text, and saves the word at each seam.
_REGATHER_S = 6  # when all are coming back: senders try at least this often
_WAITED_S = 16  # when no other device hears its talk
# When it is alone, and before it counts as lost. More outlasts a longer cut, and leaves a sender
# that is gone in the room for longer.
_KEPT_S = 35
_SILENT_S = 5  # before it is called offline. Less would raise an alert at each hiccup of Wi-Fi
INTERRUPTED, UNREACHABLE = "interrupted", "unreachable"
LOST = "nothing was heard from the device; reconnect"


class State(Enum):
    SENDING = "its audio is awaited, and its pace is judged"
    HELD_UP = "it is we who are not reading: the room is full, or dozes"
    UNREACHABLE = "its sender has not been heard from, but will send again what it has kept"
    STALLED = "the room has stopped waiting for it"
    LOST = "its sender has not been heard from for too long"


class Host(placement.Host, Protocol):
    """What a connection needs of its live room."""

    started: float
    connections: dict[str, "DeviceConnection"]

    @property
    def batch_s(self) -> float: ...

    @property
    def jobs_in_hand(self) -> int: ...

    def push(self, connection: "DeviceConnection", audio: Signal, seconds: float) -> None: ...

    def disconnect(self, device: Device) -> None: ...

    async def moved(self) -> None: ...


class DeviceConnection:
    """Attributes:
    remote: It comes over the network, and a new connection of its name may replace it.
    trouble: Why it has no audio, if that is known.
    backlog_s: How much audio its sender says that it has kept, which lies before the present.
    left: It is being closed on purpose: its sender has said so, or its file is over.
    ended: Done with the reason, once the connection is closed.
    """

    def __init__(self, room: Host, device: Device, rate: int, remote: bool) -> None:
        self._room, self.device, self._rate, self.remote = room, device, rate, remote
        self.ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self.pace, self.place = Pace(), placement.Placement(room, device)
        self._debt_s = self._idle_s = self._unyielded_s = 0.0
        self._held_up = self._expected = self.paused = self.left = False
        self.trouble: str | None = None
        self._unheard_s = self.backlog_s = 0.0
        self._held: deque[Signal] = deque()

    @property
    def held_s(self) -> float:
        """Of audio that it has taken, and the room has not."""
        return sum(piece.shape[1] for piece in self._held) / self._rate

    @property
    def end_s(self) -> float:
        """Where all that it has taken ends."""
        return self.place.position_s + self.held_s

    @property
    def owes(self) -> bool:
        """Much of what it has heard is still to come."""
        return self._unheard_s > _UNHEARD_S or self.backlog_s > _UNHEARD_S

    @property
    def silent(self) -> bool:
        """Its sender has not been heard from for so long that people should know."""
        return self._expected or self._unheard_s > _SILENT_S

    @property
    def current(self) -> bool:
        return self.pace.current and not self.owes

    @property
    def state(self) -> State:
        if self._unheard_s > _KEPT_S:
            return State.LOST
        if not self.device.awaited:
            return State.STALLED
        if self._held_up:
            return State.HELD_UP
        return State.UNREACHABLE if self._unheard_s > _UNHEARD_S else State.SENDING

    def expect(self) -> None:
        """Its sender had a connection to the room's last owner, and has not been heard from yet."""
        self._expected, self._unheard_s, self.trouble = True, 1.1 * _UNHEARD_S, UNREACHABLE

    def hear_from(self, trouble: str | None) -> None:
        if self._unheard_s > _UNHEARD_S:
            self._idle_s = self._debt_s = 0
        self.paused |= self._idle_s - self._unheard_s > _PAUSED_S
        self._expected, self._unheard_s, self.trouble = False, 0, trouble

    async def feed(self, audio: Signal) -> None:
        """Take (channels, samples), waiting for as long as the room has no space for them."""
        seconds = audio.shape[1] / self._rate
        self.hear_from(INTERRUPTED if self.trouble == INTERRUPTED else None)
        if not self.pace.sent_s:
            self.pace.opened = min(self.pace.opened, time.monotonic() - self.backlog_s)
        self.pace.take(seconds)
        self._debt_s = max(0, self._debt_s - seconds * CLOCK_TOLERANCE)
        doubtful = self._is_back_alone()
        self._idle_s *= bool(self._held) and doubtful
        self._held.append(audio)
        if self.held_s >= (_BURST_S if doubtful else self._room.batch_s - _PIECE_S):
            await self._drain()
        self.pace.ask()

    async def skip(self, seconds: float) -> float:
        """That much time has passed with no audio. Returns where it began."""
        await self._drain()
        self._find_place(seconds)
        self.place.jump((start_s := self.place.position_s) + seconds, exact=True)
        return start_s

    @contextmanager
    def resting(self) -> Iterator[float]:
        """For a reader that has caught up. Gives how much more audio the room can wait for."""
        batch_s, listener = self._room.batch_s, self.device.listener
        steady = self.pace.live and self.device.awaited and not self.ended.done()
        if not (batch_s and steady) or self.place.late:
            yield 0
            return
        self._push_held()
        self._held_up = batch_s > _PIECE_S
        try:
            yield batch_s - listener.audio.end % STEP / RATE
        finally:
            self._held_up = False

    def _is_back_alone(self) -> bool:
        """After a stall of unknown cause, in a room whose timeline has stood still since."""
        known = self.place.counted or self.place.astray
        return not (known or self._room.core.timeline.awaited())

    def _find_place(self, sooner_s: float = 0) -> None:
        place = self.place
        paused = self.paused and place.counted and not self.device.awaited
        if place.astray or paused or (self._is_back_alone() and self.held_s < _BURST_S):
            place.arrive(self.backlog_s + sooner_s)
        self.paused = False

    def _take_piece(self, longest_s: float) -> Signal:
        held = self._held
        audio = held.pop() if len(held) == 1 else np.concatenate(held, axis=1)
        held.clear()
        if audio.shape[1] > (size := int(self._rate * longest_s)):
            held.append(audio[:, size:])
        return audio[:, :size]

    async def _drain(self) -> None:
        while self._held:
            await self._wait_for_space()
            if self.ended.done():
                return
            self._push(_PIECE_S)

    def _push_held(self) -> None:
        """At once, where nothing can be waited for."""
        while self._held:
            self._find_place()
            self.place.take_place(self.current, waits=False)
            self._push(1)

    def _push(self, longest_s: float) -> None:
        seconds = (audio := self._take_piece(longest_s)).shape[1] / self._rate
        self.pace.sent_s += seconds
        self._unyielded_s += seconds
        self._room.push(self, audio, seconds)

    async def _wait_for_space(self) -> None:
        room, place, live, self._held_up = self._room, self.place, self.pace.live, True
        try:
            # Devices that connect together should start together, however fast the first sends.
            wait_s = room.started + _GATHER_S - time.monotonic()
            if self.pace.sent_s > _GATHER_S and wait_s > 0:
                await asyncio.sleep(wait_s)
            if self._unyielded_s >= _PIECE_S and (not live or self.backlog_s or place.late):
                self._unyielded_s = 0
                await asyncio.sleep(0)
            while not self.ended.done():
                if answer := (place.late or room).core.awaited_by(
                    (place.late or self).device, min(self.held_s, _PIECE_S)
                ):
                    await asyncio.wait([asyncio.wrap_future(answer)])
                elif self._has_space(_JOBS_LIVE if live else _JOBS_AHEAD):
                    return
                else:
                    await room.moved()
        finally:
            self._held_up = False

    def _has_space(self, most_jobs: int) -> bool:
        if self._room.jobs_in_hand >= most_jobs:
            return False
        self._find_place()
        placed = self.place.take_place(self.current)
        return placed and self._room.core.lead_s(self.device) <= MOST_LEAD_S - 2 * _PIECE_S

    def watch(self, elapsed_s: float, stall_s: float) -> None:
        """Stop the room waiting for a device that has gone quiet, or sends too slowly."""
        core, device = self._room.core, self.device
        if not self._held_up:
            self._idle_s += elapsed_s
            self._unheard_s += elapsed_s * self.place.counted
            if self._idle_s > _STALE_S:
                self._push_held()
        if self._unheard_s > _UNHEARD_S:
            self.trouble = self.trouble or UNREACHABLE
        if (state := self.state) is State.LOST:
            return self.close(LOST)
        if state is State.STALLED:
            self._debt_s = 0
            return
        ahead = core.lead_s(device) > self.pace.chunk_s + 2 and not self.owes
        if self.pace.live and core.silent_s > _TRIM_AFTER_S and ahead:
            core.trim(device)
        if state is not State.HELD_UP and self._is_late(elapsed_s, stall_s, state):
            self.place.stall()

    def _is_late(self, elapsed_s: float, stall_s: float, state: State) -> bool:
        waiting = [each for each in self._room.connections.values() if each.waits_for(self)]
        self._debt_s += elapsed_s * bool(waiting)
        allowance_s = self.pace.chunk_s + min(max(self.pace.ahead_s, 0), 1)
        alone_hears = self.place.counted and not self._room.core.aligner.locked(self.device)
        if state is not State.UNREACHABLE:
            stall_s += _UNHEARD_S * alone_hears
        elif alone_hears and not self._expected:
            stall_s += _WAITED_S
        elif self._expected or any(each.owes for each in waiting):
            stall_s += _REGATHER_S
        # With nobody else waiting, to give up on a device that will be back would only cut a word.
        idle = state is State.SENDING and self._idle_s > max(_IDLE_S, stall_s) + allowance_s
        return idle or self._debt_s > stall_s + allowance_s

    def waits_for(self, other: "DeviceConnection") -> bool:
        ahead = self.device.awaited and self.device.end > other.device.end
        return (ahead or self.place.early) and self._unheard_s <= _UNHEARD_S

    def close(self, reason: str = "closed") -> None:
        """Flush what it has sent and free its place. Safe to repeat."""
        if not self.ended.done():
            if self.held_s <= _BURST_S:  # more is a frame that waits for space, and stays unheard
                self._push_held()
            self.place.close()
            self.ended.set_result(reason)
            self._room.disconnect(self.device)
