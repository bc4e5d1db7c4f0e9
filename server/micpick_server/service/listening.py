"""Whether a room listens: not while it is paused, and only in meetings if it is set so.

What counts is when something was said. Talk from before a pause is still written down, and talk
from within one never is, however late its audio comes.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from typing import Protocol

from micpick_client import schemas
from micpick_client.events import ListeningEvent
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.output import OnAir
from micpick_server.errors import StoreError
from micpick_server.service.checkpoint import Checkpoint
from micpick_server.service.intake import Intake
from micpick_server.service.journal import Journal
from micpick_server.service.meetings import HEARD_WITHIN_S, Meetings
from micpick_server.service.room_log import RoomLog
from micpick_server.store.filters import Filter
from micpick_server.transcription.written import REMEMBERED_S

# Pauses and resumptions, all written with each event. Beyond them the oldest pauses become one.
_REMEMBERED = 32


class Host(Protocol):
    name: str
    settings: RoomSettings
    intake: Intake
    journal: Journal
    meetings: Meetings

    async def heard(self, until_s: float, patience_s: float | None) -> bool: ...


class Listening:
    """Attributes:
    latest_ranking: Of the latest turn that the room did not listen to.
    pauses_s: Where on the timeline pauses began and ended, by turns.
    announced: The state as of the latest event.
    """

    def __init__(self, host: Host, checkpoint: Checkpoint) -> None:
        self._host, self._log = host, RoomLog(__name__, host.name)
        self.pauses_s, self.announced = checkpoint.pauses_s, checkpoint.listening
        self.latest_ranking: schemas.Ranking | None = None
        self._watchers: list[Callable[[], None]] = []

    @property
    def state(self) -> schemas.Listening:
        paused, listen = len(self.pauses_s) % 2 == 1, self._host.settings.listen
        wanted = listen == "always" or self._host.meetings.current_id is not None
        return schemas.Listening(listening=wanted and not paused, paused=paused, listen=listen)

    def load(self) -> None:
        """After the meetings."""
        intake, journal = self._host.intake, self._host.journal
        # After a power cut the machine's clock may be behind, and must not put talk before a pause.
        intake.reached_s = max([intake.reached_s, *self.pauses_s])
        for at_s in self._edges_s(0):
            intake.cut_at(at_s)
        if not journal.seq:  # a room that has only been looked for leaves no trace
            self.announced = self.state
        elif self.state == self.announced and not self.state.listening:
            self._log.info("%s", _in_words(self.state))
        self._announce()
        journal.watchers.append(self._announce)

    def watch(self, changed: Callable[[], None]) -> Callable[[], None]:
        """`changed` must not wait. Returns what ends the watch."""
        self._watchers.append(changed)
        return lambda: self._watchers.remove(changed)

    async def set_paused(self, paused: bool) -> schemas.Listening:
        """It holds at once, stored or not. A pause returns after the lines from before it."""
        host = self._host
        if paused != self.state.paused:
            self.pauses_s.append(at_s := max([host.intake.present_s(), *self.pauses_s]))
            self._cut_at(at_s)
            self._announce()
            if paused:
                await host.heard(at_s, HEARD_WITHIN_S)
        await host.journal.settled()
        if paused and host.journal.failing:
            raise StoreError(
                "the room is paused, but the store has failed: "
                "if the service restarts before that is back, the room listens again"
            )
        return self.state

    def leave_out(self, span: Filter) -> float:
        """As if it had been paused then, for talk still on its way. Returns where that ends."""
        intake, pauses_s = self._host.intake, self.pauses_s
        present_s, now = intake.present_s(), datetime.now(UTC)
        start_s, end_s = (
            max(present_s - (now - at).total_seconds(), 0) if at else 0
            for at in (span.since, span.until or now)
        )
        if start_s < end_s and present_s - end_s < REMEMBERED_S:
            first, stop = bisect_left(pauses_s, start_s), bisect_right(pauses_s, end_s)
            edges_s = [at for at, before in ((start_s, first), (end_s, stop)) if before % 2 == 0]
            pauses_s[first:stop] = edges_s
            self._cut_at(*edges_s)
        return end_s

    def hears(self, start_s: float, end_s: float) -> bool:
        """Of a turn. Those are cut where the state changes, but their edges may move a little."""
        middle_s = (start_s + end_s) / 2
        if bisect_right(self.pauses_s, middle_s) % 2:
            return False
        return self._host.settings.listen == "always" or bool(
            self._host.meetings.spans.at(middle_s)
        )

    def heard_parts(self, start_s: float, end_s: float) -> Iterator[tuple[float, float]]:
        edges = [start_s, *(at for at in self._edges_s(start_s) if at < end_s), end_s]
        return (part for part in pairwise(edges) if self.hears(*part))

    def audible(self, piece: OnAir) -> OnAir:
        """Of the output stream. It goes on as silence, so that whoever plays it keeps time."""
        whole = piece.start / piece.rate, (piece.start + len(piece.audio)) / piece.rate
        if (parts := list(self.heard_parts(*whole))) == [whole]:
            return piece
        audio = piece.audio * 0
        for part in parts:
            start, stop = (round(at_s * piece.rate) - piece.start for at_s in part)
            audio[start:stop] = piece.audio[start:stop]
        return replace(piece, audio=audio)

    def pass_over(self, start_s: float, ranking: list[schemas.Rank]) -> None:
        """All that is kept of a turn that it does not hear, and only in memory."""
        time = self._host.intake.clock.date_of(start_s)
        self.latest_ranking = schemas.Ranking(
            channel=ranking[0].channel, ranking=ranking, time=time
        )

    def _cut_at(self, *edges_s: float) -> None:
        if len(self.pauses_s) > _REMEMBERED:
            del self.pauses_s[1:3]
        for at_s in edges_s:
            self._host.intake.cut_at(at_s)

    def _edges_s(self, after_s: float) -> list[float]:
        edges = {at for at in self.pauses_s if at > after_s}
        if self._host.settings.listen == "meetings":
            edges.update(self._host.meetings.spans.edges_s(after_s))
        return sorted(edges)

    def _announce(self) -> None:
        if (state := self.state) != self.announced and not self._host.journal.closed:
            self.announced = state
            self._log.info("%s", _in_words(state))
            self._host.journal.post(ListeningEvent(**dict(state), time=datetime.now(UTC)), None)
            for changed in list(self._watchers):
                changed()


def _in_words(state: schemas.Listening) -> str:
    if state.listening:
        return "listening"
    return "not listening: paused" if state.paused else "not listening until a meeting starts"
