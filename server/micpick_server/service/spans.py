"""When each moment of a room's live talk was, and which meeting it belongs to."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

from micpick_client.events import GapEvent
from micpick_client.schemas import Meeting
from micpick_dsp.types import RATE, to_samples
from micpick_server.engine.output import OnAir
from micpick_server.service.clock import Clock
from micpick_server.transcription.lines import Origin

_REMEMBERED = 32  # meetings for which audio might still come


@dataclass
class _Span:
    start_s: float
    end_s: float
    deleted: bool = False


class MeetingSpans:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._spans: dict[str, _Span] = {}

    def note(self, meeting: Meeting) -> None:
        """It has started or ended. Meetings come in order."""
        if meeting.uploaded or (meeting.ended and meeting.end is None):
            return
        end_s = math.inf if meeting.end is None else meeting.end
        self._spans[meeting.id] = _Span(meeting.start, end_s)
        for old in list(self._spans)[:-_REMEMBERED]:
            del self._spans[old]

    def delete(self, meeting: str) -> None:
        if meeting in self._spans:
            self._spans[meeting].deleted = True

    def origin_of(self, start_s: float, end_s: float) -> Origin | None:
        """Of a turn or a line. None if its meeting has been deleted."""
        # Turns are cut where meetings change, but a line's edges may move a little.
        meeting = self.at((start_s + end_s) / 2)
        zero = self._clock.date_of(start_s) - timedelta(seconds=start_s)
        return None if self._is_deleted(meeting) else Origin(meeting, zero)

    def gaps(self, device: str | None, start_s: float, end_s: float | None) -> Iterator[GapEvent]:
        """One in each meeting that it reaches into."""
        start_s = max(start_s, 0)
        for meeting, start, end in self._parts(start_s, start_s if end_s is None else end_s):
            if not self._is_deleted(meeting):
                yield GapEvent(
                    device=device,
                    start=round(start, 2),
                    end=None if end_s is None else round(end, 2),
                    time=self._clock.date_of(start),
                    meeting=meeting,
                )

    def pieces(self, whole: OnAir) -> Iterator[tuple[str | None, OnAir]]:
        """Of the output stream, each with its meeting."""
        start_s, end_s = whole.start / RATE, (whole.start + len(whole.audio)) / RATE
        for meeting, *edges in self._parts(start_s, end_s):
            start, stop = map(to_samples, edges)
            yield meeting, OnAir(start, whole.audio[start - whole.start : stop - whole.start])

    def edges_s(self, after_s: float) -> list[float]:
        edges = {at for each in self._spans.values() for at in (each.start_s, each.end_s)}
        return sorted(at for at in edges if after_s < at < math.inf)

    def _is_deleted(self, meeting: str | None) -> bool:
        return meeting in self._spans and self._spans[meeting].deleted

    def at(self, position_s: float) -> str | None:
        spans = reversed(self._spans.items())
        return next((key for key, each in spans if each.start_s <= position_s < each.end_s), None)

    def _parts(self, start_s: float, end_s: float) -> Iterator[tuple[str | None, float, float]]:
        for stop_s in (*(at for at in self.edges_s(start_s) if at < end_s), end_s):
            yield self.at(start_s), start_s, stop_s
            start_s = stop_s
