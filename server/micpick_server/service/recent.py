"""A room's latest events in memory, to serve while the store cannot be read."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from micpick_server.store.records import Record, after_revisions

MOST_RECENT = 500  # events a room, served while the store is down. More take memory


class Recent:
    """Attributes:
    since: It has all the stored events after this `seq`.
    """

    def __init__(self, since: int) -> None:
        self.since, self.records = since, deque[Record]()

    def add(self, records: Sequence[Record]) -> None:
        self.records.extend(replace(record, clip=None, attribution=None) for record in records)
        self.records = deque(after_revisions(self.records, records))
        while len(self.records) > MOST_RECENT:
            self.since = self.records.popleft().seq

    def restart(self, latest: list[Record]) -> None:
        """With up to MOST_RECENT, as the store has them now."""
        self.records = deque(latest)
        self.since = latest[0].seq - 1 if len(latest) == MOST_RECENT else 0

    def forget(self, unwanted: Callable[[Record], bool]) -> None:
        self.records = deque(record for record in self.records if not unwanted(record))
