"""Where a device's next audio belongs on the timeline, and in which room it is heard."""

import math
from typing import Protocol

from micpick_dsp.spectra import FRAMES_PER_S
from micpick_dsp.types import RATE, Signal
from micpick_server.engine.devices.timeline import Device
from micpick_server.engine.room import Room
from micpick_server.service.late_audio import CONTEXT_S, LateAudio

_IN_TIME_S = 0.3  # behind the room: no more than the pre-roll of a turn makes up for
# Ahead of the room, or behind one with no other device. Less makes jitter move the timeline.
_NEAR_S = 1.0
_LATENCY_S = 3.0  # a device that stays this far behind has a slow network; further, it lost audio
_LONGEST_HANDOVER_S = 20  # of waiting for a silence in which to go back to the live room


class Host(Protocol):
    core: Room

    def arrival_s(self, backlog_s: float) -> float: ...

    def hear_late(self, device: Device, start_s: float, again_s: float) -> LateAudio: ...


class Placement:
    """Attributes:
    astray: Only the arrival of its next audio will tell where that belongs.
    counted: Its sender counts its bytes, so its audio is unbroken however late it comes.
    run_s: For how long its audio has been unbroken.
    earlier_s: Where the audio before that ended.
    late: Where it is heard until it has caught up, and for the turns that were open then.
    """

    def __init__(self, host: Host, device: Device) -> None:
        self._host, self._core, self._device = host, host.core, device
        self.astray, self.counted = True, False
        self.run_s, self.earlier_s = 0.0, -math.inf
        self.late: LateAudio | None = None
        self._own_s = device.listener.audio.end / RATE  # from its origin, which alignment moves
        self._due_s: float | None = None  # while it is away from the live room
        self._exact, self._caught_up_s = True, 0.0
        self._again_s = CONTEXT_S

    @property
    def position_s(self) -> float:
        if self._due_s is not None:
            return self._due_s
        if not self.counted:
            return self._device.end / RATE
        return self._device.origin / FRAMES_PER_S + self._own_s

    @property
    def early(self) -> bool:
        """It has audio for which the room is not yet far enough."""
        heard_late = self.late is not None and not self.late.shared
        return self._due_s is not None and not heard_late and self._due_s > self._core.now_s

    def stall(self) -> None:
        """The room goes on without it, and has no use for it in the turns that are open."""
        open_s = min(self.position_s - self._core.settled_s, self._core.settings.longest_s)
        self._again_s = max(open_s, CONTEXT_S)
        self._core.stall(self._device)

    def resume(self, at_s: float) -> None:
        """It goes on where an earlier connection stopped."""
        self.astray, self.earlier_s = False, at_s
        if abs(at_s - self.position_s) > 1 / FRAMES_PER_S:
            self._due_s = at_s

    def arrive(self, backlog_s: float) -> None:
        """Its next audio was said that long ago."""
        at_s, self.astray = self._host.arrival_s(backlog_s), False
        if at_s != self._core.now_s or not self._device.awaited:
            self.jump(at_s, exact=False)

    def jump(self, to_s: float, exact: bool) -> None:
        if self.run_s:
            self.earlier_s, self.run_s = self.position_s, 0
        self._end_late()
        self._due_s, self._exact = to_s, self._exact and exact

    def take_place(self, current: bool, waits: bool = True) -> bool:
        """False if its audio has to wait for the room. It is `current` if none is on its way."""
        core, device = self._core, self._device
        if self._due_s is None and (device.awaited or not self.counted):
            return True
        self._due_s = self.position_s
        if device.awaited:
            self.stall()
        behind_s, others = core.now_s - self._due_s, core.timeline.awaited()
        if self.late is not None:
            if not self._may_hand_over(self.late, behind_s <= _IN_TIME_S or current):
                return True
            if behind_s > (_LATENCY_S if self.late.shared else _IN_TIME_S):
                self.jump(core.now_s, exact=False)
            elif not self.late.shared:
                self._end_late()
            self._caught_up_s = self._due_s
        elif behind_s > (_IN_TIME_S if others else _NEAR_S):
            self.late = self._host.hear_late(device, self._due_s, self._again_s)
            self._caught_up_s = self._due_s
            return True
        if behind_s < -_NEAR_S and others:
            if waits:
                return False
            self.jump(core.now_s, exact=False)
        elif behind_s < -_NEAR_S:
            core.skip(-behind_s)
        core.rejoin(device, self._due_s, self._exact)
        self._own_s, self._due_s, self._exact = device.listener.audio.end / RATE, None, True
        return True

    def push(self, audio: Signal, seconds: float) -> None:
        """After `take_place`."""
        self.run_s += seconds
        if self.late is not None:
            self.late.push(audio)
        if self._due_s is not None:
            self._due_s += seconds
            return
        self._own_s += seconds
        self._core.push(self._device, audio)
        # The live room has no use for a device in a turn whose beginning it lacks.
        if self._core.settled_s > self._caught_up_s:
            self._end_late()

    def close(self) -> None:
        self._due_s = self.position_s
        self._end_late()

    def _may_hand_over(self, late: LateAudio, caught_up: bool) -> bool:
        """In a silence, unless the others hear the word that would be cut."""
        if not caught_up:
            self._caught_up_s = self.position_s
            return False
        overdue = self.position_s - self._caught_up_s > _LONGEST_HANDOVER_S
        return late.shared or overdue or not late.core.talking

    def _end_late(self) -> None:
        if self.late is not None:
            self.late.end()
        self.late = None
