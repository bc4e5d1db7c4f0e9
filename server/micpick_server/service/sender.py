"""The bytes that a device sends over the network, which may come by one connection after another.

A sender with a `session` counts its bytes, and keeps them until their text is stored. It sends
again what is asked for, and here what has come twice is left out.
"""

import asyncio
import time
from dataclasses import asdict, dataclass
from typing import Any, Protocol

from micpick_dsp.pcm import FORMATS
from micpick_server.engine.devices.roster import channel_names
from micpick_server.service.checkpoint import Session
from micpick_server.service.connection import INTERRUPTED, DeviceConnection
from micpick_server.service.intake import Intake
from micpick_server.service.journal import Journal
from micpick_server.service.late_audio import CONTEXT_S
from micpick_server.sources.stream import ByteStream, Doubts

Message = dict[str, Any]

UNNAMED = "default"
_LEAST_PAUSE_S = 5  # that a live sender's count lacks. Less may be the delay of its message
_ROUNDING_S = 0.02  # lines are placed in whole frames, and may end just short of the audio


class Host(Protocol):
    """What a sender needs of its live room."""

    intake: Intake
    journal: Journal
    closed: str | None

    def connect(
        self, name: str, channels: list[str], rate: int, remote: bool, after_s: float = 0
    ) -> DeviceConnection: ...

    def written_s(self, device: str | None = None) -> float: ...

    def notify(self, code: str, message: str) -> None: ...

    def report_gap(self, device: str | None, start_s: float, end_s: float | None) -> None: ...

    async def moved(self) -> None: ...


@dataclass(frozen=True)
class Report:
    """What a sender says of itself.

    Attributes:
        offset, waiting: Where its next bytes start, and how many it has from there.
        stored: The last such figure that it was told.
        live: Those bytes end at the present.
    """

    offset: int
    waiting: int = 0
    stored: int | None = None
    live: bool = False
    interrupted: bool = False


class Sender:
    """Attributes:
    counted: It has a session. Without one, `session` only holds its format.
    received: How many bytes have been taken.
    resumed: It has been taken up again, with its place on the timeline.
    left: Done once another connection has taken it up.
    """

    def __init__(self, host: Host, session: Session, counted: bool, after_s: float = 0) -> None:
        self._host, self.session, self.counted = host, session, counted
        self.name = session.device or UNNAMED
        self._stream, self._turn = ByteStream(session.actual), asyncio.Lock()
        self.received = self._decoded = self._stored = self._backlog_end = session.stored
        # Of a session that is new here, nothing is known to be lost unless its sender says so.
        self._not_lost = session.written if session.position_s is not None else None
        self._pause: tuple[int, float] | None = None
        self._failing = False
        self.resumed = session.position_s is not None
        self.left: asyncio.Future[None] = asyncio.Future()
        self._connect(session.position_s, after_s)

    @property
    def heard_until_s(self) -> float:
        return self.connection.end_s + self.seconds(max(self.session.written - self.received, 0))

    @property
    def written(self) -> bool:
        """It has left the room, and all its lines are posted."""
        end_s = self.connection.place.position_s - _ROUNDING_S
        return self.connection.ended.done() and self._host.written_s(self.name) >= end_s

    def take_up(self) -> None:
        """For another connection."""
        self.left.set_result(None)
        self.resumed, self.left = not self.session.over, asyncio.Future()
        if (old := self.connection).ended.done():
            self.received = self._decoded = self._decoded - self._size(old.held_s)
            self._stream = ByteStream(self.session.actual)
            self._connect(old.place.position_s if self.resumed else None)
            self.connection.place.earlier_s = old.place.position_s

    def ready(self) -> Message:
        names = [channel.name for channel in self.connection.device.channels]
        place = self.progress() | {"resumed": self.resumed} if self.counted else {}
        return {"type": "ready", **asdict(self.session.actual), "names": names, **place}

    def progress(self) -> Message:
        if self._host.journal.saved:
            self._stored = self.checkpoint().stored
        lost_s = round(self.session.lost_s, 1)
        return {"received": self.received, "stored": self._stored, "lost_s": lost_s}

    def news(self) -> list[str]:
        """What it has not been warned of yet."""
        told, self._failing = self._failing, self._host.journal.failing
        return ["the service cannot store the text for now"] * (self._failing and not told)

    def checkpoint(self) -> Session:
        """It holds once all that has been posted is stored."""
        session, place = self.session, self.connection.place
        written_s = self._host.written_s(self.name)
        if not place.astray and written_s >= place.earlier_s:
            unwritten_s = min(max(place.position_s - written_s, 0), place.run_s)
            again_s = min(unwritten_s + CONTEXT_S, place.run_s)
            end = self._decoded - self._size(self.connection.held_s)
            session.written = max(session.written, end - self._size(unwritten_s))
            if (stored := end - self._size(again_s)) >= session.stored:
                session.stored, session.position_s = stored, place.position_s - again_s
        session.in_step = self._host.intake.core.aligner.locked(self.connection.device)
        return session

    def retire(self) -> None:
        """Once it is `written`, nothing of it need be heard again."""
        session, place = self.session, self.connection.place
        session.stored = self._decoded - self._size(self.connection.held_s)
        session.written = max(session.written, session.stored)
        session.position_s = None if session.over or place.astray else place.position_s

    def seconds(self, size: int) -> float:
        """Of that many bytes."""
        return self.session.seconds(size)

    def report(self, report: Report) -> None:
        connection, self._backlog_end = self.connection, report.offset + report.waiting
        connection.backlog_s = self.seconds(max(self._backlog_end - self.received, 0))
        connection.hear_from(INTERRUPTED if report.interrupted else None)
        self.session.heard, self.session.over = time.time(), False
        if report.stored is not None:
            self._not_lost = max(self._not_lost or 0, report.stored)
        if report.live and not (connection.place.astray or connection.paused):
            # A phone that was locked has heard nothing meanwhile, and has no bytes to show for it.
            present_s = self._host.intake.clock.position_s(time.time()) or 0
            lacking_s = present_s - connection.end_s - connection.backlog_s
            self._pause = (self._backlog_end, lacking_s) if lacking_s > _LEAST_PAUSE_S else None

    async def take(self, data: bytes, offset: int) -> list[Message]:
        """Bytes from that place in the session. Returns what the sender should be told."""
        if not self.counted:
            return await self._take(data, offset)
        # They are counted as taken, so a connection that breaks meanwhile must not stop this.
        return await asyncio.shield(self._take(data, offset))

    async def _take(self, data: bytes, offset: int) -> list[Message]:
        async with self._turn:
            if not (new := data[max(self.received - offset, 0) :]) or self.connection.ended.done():
                return []
            self.session.heard, self.session.over = time.time(), False
            self.connection.backlog_s = self.seconds(max(self._backlog_end - offset, 0))
            messages = await self._pass_over(offset)
            self.received, samples = offset + len(data), self._stream(new)
            if self._stream.format != self.session.actual:
                self.session.actual = self._stream.format
                self.connection.close()
                self._connect(None)
                messages.append(self.ready())
            # The pace at which it catches up says nothing about its format.
            catches_up = self.resumed or self.connection.owes
            for warning in self._doubts(samples, 0 if catches_up else time.monotonic()):
                self._host.notify("format", f"{self.name}: {warning}")
                messages.append({"type": "warning", "message": warning})
            self._decoded = self.received - self._stream.undecoded
            await self.connection.feed(samples)
            return messages

    async def _pass_over(self, offset: int) -> list[Message]:
        """The time before that byte for which no audio comes."""
        if self._pause and offset >= self._pause[0]:
            pause_s, self._pause = self._pause[1], None
            await self.connection.skip(pause_s)
        missing, known = offset - self.received, self._not_lost is not None or self.received
        if missing <= 0 or not known:
            return []
        end_s = await self.connection.skip(self.seconds(missing)) + self.seconds(missing)
        lost_s = self.seconds(offset - max(self.received, self._not_lost or 0))
        if lost_s <= 0:
            return []
        self.session.lost_s += lost_s
        self._host.report_gap(self.name, end_s - lost_s, end_s)
        message = f"{lost_s:.1f} s of audio were lost; the transcript shows a gap"
        return [{"type": "warning", "message": message}]

    def leave(self, on_purpose: bool) -> None:
        """For good."""
        self.session.over, self.connection.left = True, on_purpose
        self.connection.close()

    async def finish(self) -> None:
        """Wait until its last words are stored, and raise if they cannot be."""
        async with self._turn:
            self.connection.left = True
            self.connection.close()
        while not (self.written or self._host.closed):
            await self._host.moved()
        self.session.over = True
        await self._host.journal.stored("the text is not saved until it is back")

    def _size(self, seconds: float) -> int:
        actual = self.session.actual
        return round(seconds * actual.rate) * FORMATS[actual.format].width * actual.channels

    def _connect(self, at_s: float | None, after_s: float = 0) -> None:
        actual = self.session.actual
        self._doubts, names = Doubts(actual), channel_names(self.session.device, actual.channels)
        self.connection = self._host.connect(self.name, names, actual.rate, True, after_s)
        self.connection.place.counted = self.counted
        if at_s is not None:
            self.connection.place.resume(at_s)
