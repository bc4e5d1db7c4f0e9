"""A room's events: numbered, committed, and only then announced."""

import asyncio
import math
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from micpick_client.events import (
    LevelsEvent,
    NoticeEvent,
    PartialEvent,
    StoredEvent,
    TalkEvent,
    TaskEvent,
)
from micpick_client.schemas import Gap, Utterance
from micpick_server.errors import MicpickError, StoreError
from micpick_server.service.broadcast import Broadcast
from micpick_server.service.recent import MOST_RECENT, Recent
from micpick_server.service.room_log import RoomLog
from micpick_server.store.announced import AnnouncedMark
from micpick_server.store.filters import ANY, Filter
from micpick_server.store.history import History
from micpick_server.store.records import Record, after_revisions

_MOST_UNSAVED = 5_000  # events a room. More outlast a longer failure of the store, and take memory
_RETRY_S = 2.0  # sooner presses a failing store; later leaves events unsaved for longer
_PAGE = 500  # larger pages need fewer reads, and each holds up the event loop for longer
_MOST_GAPS = 1000  # bounds one answer, where a bad connection has left gaps for months


class Journal:
    """While the store fails, events are announced all the same, and kept until it is back.

    Attributes:
        seq: That of the latest event announced.
        lost: How many events the room's last owner had announced and could not store.
        followers: Are given each event's type and JSON, and must not wait. Unlike subscribers,
            they cause no partial results to be made.
        watchers: Are called once stored events have been announced, and at the close. They must
            not wait, and cause no events at all to be made.
    """

    def __init__(
        self,
        history: History,
        seq: int,
        state: Callable[[], tuple[float, str, str]],
        backlog: int,
        mark: AnnouncedMark,
    ) -> None:
        """`state` gives what is stored with each batch, as `History.append` takes it."""
        self._mark, self._marked = mark, mark.read()
        self.lost, seq = max(self._marked - seq, 0), max(self._marked, seq)
        self.history, self.seq, self._state = history, seq, state
        self.subscribers: Broadcast[str] = Broadcast(backlog, "reconnect with after=SEQ")
        self.followers: list[Callable[[str, str], None]] = []
        self.watchers: list[Callable[[], None]] = []
        self.failing = self.closed = self._due = False
        self._numbered, self._log = seq, RoomLog(__name__, history.room)
        self._posted: list[Record] = []
        self._unsaved: deque[Record] = deque(maxlen=_MOST_UNSAVED)
        self._recent = Recent(seq)
        self._wake, self._settled = asyncio.Event(), asyncio.Event()
        self._settled.set()

    @property
    def saved(self) -> bool:
        """All that has been posted is in the store."""
        return self._settled.is_set() and not (self.failing or self.closed)

    @property
    def unsaved(self) -> int:
        """How many events, other than notices, would be lost if the room closed now."""
        return sum(record.type != "notice" for record in (*self._unsaved, *self._posted))

    def flash(self, event: PartialEvent | LevelsEvent | TalkEvent | TaskEvent) -> None:
        """Announce an event that is not stored."""
        self._announce(event.type, event.model_dump_json())

    def _announce(self, kind: str, body: str) -> None:
        self.subscribers.send(body)
        for follower in self.followers:
            follower(kind, body)

    def _wake_watchers(self) -> None:
        for watcher in self.watchers:
            watcher()

    def post(self, event: StoredEvent, meeting: str | None, **attached: Any) -> None:
        """`attached` are further fields of its record."""
        if isinstance(event, NoticeEvent):
            event.time = datetime.now(UTC)
        self._log.event(event)
        self._numbered = event.seq = self._numbered + 1
        self._posted.append(
            Record(event.seq, event.type, meeting, time.time(), event.model_dump_json(), **attached)
        )
        self.save()

    def save(self) -> None:
        """Have the room's state stored, even with no event."""
        self._due = True
        self._settled.clear()
        self._wake.set()

    async def settled(self) -> None:
        """Wait until all that has been posted is announced."""
        if not self.closed:
            await self._settled.wait()

    async def stored(self, outlook: str) -> None:
        """Wait until all that has been posted is in the store, or raise with that outlook.

        It writes in any case, so that a change can be refused before it is made.
        """
        self.save()
        await self.settled()
        if self.closed:
            raise MicpickError("the room was closed meanwhile; try again")
        if self.failing:
            raise StoreError(f"the store has failed; {outlook}")

    def forget(self, meeting: str) -> None:
        """Drop a deleted meeting's events from those that wait in memory."""
        self._unsaved = deque((r for r in self._unsaved if r.meeting != meeting), _MOST_UNSAVED)
        self._recent.forget(lambda record: record.meeting == meeting)

    def forget_before(self, unix_time: float) -> None:
        self._recent.forget(lambda record: record.time < unix_time)

    async def recall(self) -> None:
        """Read the latest events again, since people or the diarizer have changed them."""
        if self.history.shared:  # a file of our own can still be read when it cannot be written
            with suppress(StoreError):
                self._recent.restart(await self.history.read(0, MOST_RECENT, None, None, True))

    def close(self, reason: str) -> None:
        self.closed = True
        self._settled.set()
        self.subscribers.close(reason)
        self._wake_watchers()

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_RETRY_S if self._unsaved else None):
                    await self._wake.wait()
            self._wake.clear()
            batch, self._posted = self._posted, []
            saved: list[Record] = []
            if self._due or self._unsaved:
                self._due = False
                saved = await self._save(batch)
            for record in batch:
                self.seq = record.seq
                self._announce(record.type, record.body)
            if batch:
                self._wake_watchers()
            if any(r.change or (r.revision and r.revision.by == "person") for r in saved):
                await self.recall()
            if not self._due:
                self._settled.set()

    async def _save(self, batch: list[Record]) -> list[Record]:
        """Returns what has been stored."""
        try:
            await self.history.append(saved := [*self._unsaved, *batch], *self._state())
        except StoreError as error:
            self._unsaved.extend(replace(record, clip=None) for record in batch)
            if not self.failing:
                message = f"{error}. The last {_MOST_UNSAVED} events wait in memory; no audio does."
                self.post(NoticeEvent(code="store-failed", message=message), None)
            self.failing = True
            if batch:  # so that no later event gets the number of one that has been announced
                await asyncio.to_thread(self._mark.write, batch[-1].seq)
                self._marked = batch[-1].seq
            return []
        self._unsaved.clear()
        if saved and self._marked:
            await asyncio.to_thread(self._mark.clear)
            self._marked = 0
        if self.history.shared:
            self._recent.add(saved)
        if self.failing:
            self.post(NoticeEvent(code="store-recovered", message="Events are stored again."), None)
        self.failing = False
        return saved

    async def read(
        self,
        after: int,
        limit: int,
        kind: str | None = None,
        meeting: str | None = None,
        newest: bool = False,
        only: Filter = ANY,
    ) -> list[Record]:
        """As `History.read`, with what waits in memory."""

        def wanted(records: Iterable[Record]) -> list[Record]:
            return [
                record
                for record in records
                if record.seq > after
                and kind in (None, record.type)
                and meeting in (None, record.meeting)
                and only.admits(record)
            ]

        waiting, unsaved = wanted(self._unsaved), list(self._unsaved)
        withdrawn = sum(not record.revision.text for record in unsaved if record.revision)
        try:
            stored = await self.history.read(after, limit + withdrawn, kind, meeting, newest, only)
        except StoreError as error:
            stored = wanted([*self._recent.records, *self._unsaved])
            if not self.history.shared:
                raise
            if after < self._recent.since and not (newest and len(stored) >= limit):
                raise StoreError(
                    f"{error}; until it is back, ask for what comes after {self._recent.since}"
                ) from error
        records = sorted({r.seq: r for r in (*stored, *waiting)}.values(), key=lambda r: r.seq)
        records = after_revisions(records, unsaved)
        return records[-limit:] if newest else records[:limit]

    async def replay(
        self, after: int, kind: str | None = None, meeting: str | None = None
    ) -> AsyncIterator[Record]:
        """Records after `after`, until there are none that were announced and not yet given.

        To subscribe straight after, with no `await` between, leaves neither gap nor repeat.
        """
        while after < (newest := self.seq):
            page = [r for r in await self.read(after, _PAGE, kind, meeting) if r.seq <= newest]
            for record in page:
                yield record
            after = page[-1].seq if len(page) == _PAGE else newest

    async def gaps(self, meeting: str | None) -> list[Gap]:
        """The latest, in order of start."""
        records = await self.read(0, _MOST_GAPS, "gap", meeting, newest=True)
        return sorted((Gap.model_validate_json(r.body) for r in records), key=lambda gap: gap.start)

    async def transcript(self, meeting: str | None, only: Filter = ANY) -> AsyncIterator[Utterance]:
        """The lines in order of start, however late each was announced."""
        after, page = (-math.inf, 0), None
        if not self._unsaved:
            with suppress(StoreError):
                page = await self.history.lines_by_start(after, _PAGE, meeting, only)
        if page is None:  # only a replay has what waits in memory
            replayed = self.replay(0, "utterance", meeting)
            lines = [_line(record) async for record in replayed if only.admits(record)]
            for line in sorted(lines, key=lambda line: line.start):
                yield line
        while page:
            for record in page:
                yield (line := _line(record))
            page = await self.history.lines_by_start((line.start, record.seq), _PAGE, meeting, only)


def _line(record: Record) -> Utterance:
    return Utterance.model_validate_json(record.body)
