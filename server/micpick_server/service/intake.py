"""The devices that feed a live room, and the one clock on which their audio is laid."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

from micpick_dsp.types import Signal
from micpick_server.engine.devices.timeline import Device
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.jobs.job import TurnJob
from micpick_server.service.clock import Clock
from micpick_server.service.connection import DeviceConnection
from micpick_server.service.late_audio import LateAudio, LateJob

REPLACED = "another connection has taken over this device's name"
_STEP_S = 0.1  # the core's step, by which its timeline moves
# A shorter time with no device on is left out of the timeline, so that a sender that goes on at
# once is not moved by the time that it took to connect.
_LEAST_PAUSE_S = 2.0
_ALIGNED_WITHIN_S = 3.5  # the aligner finds a newcomer's place if it is less far off than this
_REMEMBERED_CUTS = 96  # the edges of all meetings and pauses that are remembered


class Host(Protocol):
    @property
    def batch_s(self) -> float: ...

    @property
    def jobs_in_hand(self) -> int: ...

    def before_audio(self, seconds: float) -> None: ...

    def dispatch(self) -> None: ...

    def disconnected(self, connection: DeviceConnection) -> None: ...

    async def moved(self) -> None: ...


class Intake:
    """Attributes:
    started: When the first of the present devices joined, by the monotonic clock.
    reached_s: How far the room's last owner had got. Only audio that is sent again lies before.
    """

    def __init__(
        self, host: Host, core: Room, reached_s: float, job_for: Callable[[Excerpt], TurnJob]
    ) -> None:
        self._host, self.core, self.reached_s, self._job_for = host, core, reached_s, job_for
        self.clock, self.started, self.moved = Clock(), time.monotonic(), host.moved
        self.connections: dict[str, DeviceConnection] = {}
        self.late: list[LateAudio] = []
        self._cuts_s: deque[float] = deque(maxlen=_REMEMBERED_CUTS)

    @property
    def batch_s(self) -> float:
        return self._host.batch_s

    @property
    def jobs_in_hand(self) -> int:
        return self._host.jobs_in_hand

    def connect(
        self, name: str, channels: list[str], rate: int, remote: bool, after_s: float = 0
    ) -> DeviceConnection:
        # After a network fault the old connection may look alive for minutes; the new one wins.
        if (old := self.connections.get(name)) is not None and old.remote:
            old.close(REPLACED)
        device = self.core.join(name, channels, rate, after_s)
        device.offset_s -= after_s
        return self.attach(device, rate, remote)

    def attach(self, device: Device, rate: int, remote: bool) -> DeviceConnection:
        if not self.connections:
            self.started = time.monotonic()
        self.connections[device.name] = connection = DeviceConnection(self, device, rate, remote)
        return connection

    def push(self, connection: DeviceConnection, audio: Signal, seconds: float) -> None:
        self._host.before_audio(seconds)
        (place := connection.place).push(audio, seconds)
        if connection.device.awaited:
            end_s = place.position_s
            self.clock.observe(end_s - seconds, end_s, time.time(), connection.current)
        self._host.dispatch()

    def disconnect(self, device: Device) -> None:
        try:
            self.core.leave(device)
            self._host.dispatch()
        finally:
            connection = self.connections.pop(device.name)
        self._host.disconnected(connection)

    def hear_late(self, device: Device, start_s: float, again_s: float) -> LateAudio:
        self.late.append(
            LateAudio(self.core, device, start_s, again_s, self._cuts_s, self._job_for)
        )
        return self.late[-1]

    def release_late(self) -> list[LateJob]:
        ready = [job for late in self.late for job in late.release(self._settled_s)]
        self.late = [late for late in self.late if not late.over]
        return ready

    def cut_at(self, at_s: float) -> None:
        self._cuts_s.append(at_s)
        for core in (self.core, *(each.core for each in self.late)):
            core.cut_at(at_s)

    def settled_s(self, device: str | None = None) -> float:
        """No turn that is still to come of the audio so far starts before this."""
        late = (each.written_s for each in self.late if device in (None, each.name))
        return min([self._settled_s, *late])

    def has_heard(self, at_s: float) -> bool:
        """Whether the turns that end by then have been cut, of all audio that is still expected."""
        owing = (each for each in self.connections.values() if each.owes)
        return (
            (self.core.judged_s > at_s - _STEP_S / 2 or not self.core.timeline.awaited())
            and all(each.place.position_s >= at_s for each in owing)
            and all(each.has_given(at_s) for each in self.late)
        )

    def present_s(self) -> float:
        """Where what is being said now lies. That may be further than any audio has come."""
        heard = self._heard()
        if heard and not any(each.owes for each in heard):
            ahead_s = max(each.end_s for each in heard) - self.core.now_s
            return round(self.core.now_s + max(ahead_s, 0) // _STEP_S * _STEP_S, 2)
        return round(self._by_the_clock_s(0) if heard else self.arrival_s(0), 2)

    def arrival_s(self, backlog_s: float) -> float:
        """Where audio belongs that was said that long ago. An idle timeline is moved on to it."""
        core, heard = self.core, self._heard()
        by_the_clock = not heard or any(each.owes for each in heard)
        at_s = self._by_the_clock_s(backlog_s) if by_the_clock else core.now_s - backlog_s
        if at_s < core.now_s - _ALIGNED_WITHIN_S and backlog_s > _ALIGNED_WITHIN_S:
            return max(at_s, 0)
        rewound = core.now_s < self.reached_s
        if heard:
            return at_s if rewound or at_s > core.now_s + _ALIGNED_WITHIN_S else core.now_s
        if at_s > core.now_s + _LEAST_PAUSE_S * (not rewound):
            core.skip(at_s - core.now_s + _STEP_S * rewound)
        if at_s > core.now_s - _LEAST_PAUSE_S:
            self.clock.set(core.now_s, time.time() - backlog_s)
        return core.now_s

    def make_way(self, until_s: float) -> None:
        """Leave the timeline up to there to an upload."""
        if until_s > self.core.now_s:
            self.core.skip(until_s - self.core.now_s + _STEP_S)
            self.clock.set(self.core.now_s, time.time())

    @property
    def _settled_s(self) -> float:
        return self.core.settled_s if self.core.timeline.awaited() else math.inf

    def _heard(self) -> list[DeviceConnection]:
        present = self.connections.values()
        return [each for each in present if each.device.awaited and not each.place.astray]

    def _by_the_clock_s(self, ago_s: float) -> float:
        if (at_s := self.clock.position_s(time.time())) is None:
            return max(self.core.now_s, self.reached_s)
        at_s = max(at_s, self.core.now_s) - ago_s
        return at_s if ago_s > _ALIGNED_WITHIN_S else max(at_s, self.reached_s)
