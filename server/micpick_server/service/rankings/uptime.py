"""For how long each channel was online, and faulty, by its events."""

import math
from dataclasses import dataclass

from micpick_client.events import ChannelEvent
from micpick_server.store.records import Record


@dataclass
class Uptime:
    """Of one channel, within a span of Unix time.

    Attributes:
        first_seq, first_time: Those of its first event, if it has any.
        latest: Its last event so far, which holds from `reached` on.
    """

    since: float
    until: float
    online_s: float = 0
    faulty_s: float = 0
    first_seq: float = math.inf
    first_time: float = math.inf
    latest: ChannelEvent | None = None
    reached: float = 0

    def add(self, record: Record, event: ChannelEvent) -> None:
        """Events of earlier releases have no `time`, and count from when they were stored."""
        time = event.time.timestamp() if event.time else record.time
        if self.latest is None:
            self.first_seq, self.first_time = record.seq, time
        else:
            self._count(self.latest.health, self.reached, time)
        self.latest, self.reached = event, max(self.reached, time)

    def finish(
        self, oldest: float, present: bool, first_ranked: int | None, last_ranked: float
    ) -> None:
        """Count the time about which its events say nothing.

        Args:
            oldest: When the room's first event was stored, of those that it still has.
            present: It is online now.
            first_ranked: The `seq` of the first line for which it was online.
            last_ranked: When the last such line was stored.
        """
        # An earlier release that crashed stored no event for the devices that it lost.
        end = self.until if present else last_ranked
        if self.latest is not None:
            self._count(self.latest.health, self.reached, end)
        # The event of its joining may have passed the retention.
        if first_ranked is not None and first_ranked < self.first_seq:
            self._count("ok", oldest, end if self.latest is None else self.first_time)

    def _count(self, health: str, start: float, stop: float) -> None:
        seconds = max(min(stop, self.until) - max(start, self.since), 0)
        self.online_s += seconds * (health != "offline")
        self.faulty_s += seconds * (health not in ("ok", "offline"))
