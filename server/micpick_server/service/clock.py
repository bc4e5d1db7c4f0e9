"""When each moment of a room's timeline was, by the wall clock."""

import math
import time
from bisect import bisect_right
from datetime import UTC, datetime

_EARLY_S = 0.02  # audio that comes sooner than this after it was said sets the clock back
# Audio that is on time by all other signs, and yet this late for this long, sets it forward.
# Less would take a network's jitter for a device that has lost samples.
_LATE_S, _JUDGED_S = 0.25, 5.0
_REMEMBERED_S = 600  # of the timeline: longer than any audio is on its way


class Clock:
    """Audio was said as long before its arrival as the quickest of it shows, however late it is.

    What is sent faster than real time counts as said when it arrives. Times are Unix times.
    """

    def __init__(self) -> None:
        self._positions: list[float] = []
        self._times: list[float] = []
        self._least_late_s, self._judging_since = math.inf, -math.inf
        self._observed_s = 0.0

    @property
    def is_set(self) -> bool:
        return bool(self._positions)

    def time_of(self, position_s: float) -> float:
        if not self.is_set:
            return time.time()
        after = bisect_right(self._positions, position_s)
        if not 0 < after < len(self._positions):
            edge = -1 if after else 0
            return self._times[edge] + position_s - self._positions[edge]
        (start, stop), (began, ended) = (
            each[after - 1 : after + 1] for each in (self._positions, self._times)
        )
        return began + (ended - began) * (position_s - start) / (stop - start)

    def date_of(self, position_s: float) -> datetime:
        return datetime.fromtimestamp(self.time_of(position_s), UTC)

    def position_s(self, when: float) -> float | None:
        """Where a timeline that had run on would be at a recent time. None until it is set."""
        return self._positions[-1] + when - self._times[-1] if self._positions else None

    def set(self, position_s: float, when: float) -> None:
        """From that position on."""
        if self._positions:
            self._add(position_s, min(self.time_of(position_s), when))
        self._add(position_s, when)
        self._least_late_s, self._judging_since = math.inf, when

    def observe(self, start_s: float, end_s: float, now: float, current: bool) -> None:
        """Audio has just arrived. It is `current` if its sender has none waiting behind it."""
        if not self._positions:
            self.set(end_s, now)
        late_s = now - self.time_of(end_s)
        if late_s < -_EARLY_S and end_s > self._positions[-1]:
            before_s = max(min(self._observed_s, start_s), self._positions[-1])
            start_s = max(start_s, before_s)
            self._add(before_s, self.time_of(before_s))
            self._add(start_s, min(self.time_of(start_s), now))
            self._add(end_s, now)
        self._observed_s = max(self._observed_s, end_s)
        self._least_late_s = min(self._least_late_s, late_s)
        if abs(now - self._judging_since) > _JUDGED_S:
            if current and self._least_late_s > _LATE_S and end_s > self._positions[-1]:
                self.set(end_s, self.time_of(end_s) + self._least_late_s)
            self._least_late_s, self._judging_since = late_s, now

    def _add(self, position_s: float, when: float) -> None:
        if (self._positions[-1:], self._times[-1:]) == ([position_s], [when]):
            return
        kept = bisect_right(self._positions, position_s)
        old = max(bisect_right(self._positions, position_s - _REMEMBERED_S) - 1, 0)
        for values, value in ((self._positions, position_s), (self._times, when)):
            values[kept:] = [value]
            del values[:old]
