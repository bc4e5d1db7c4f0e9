"""The worker processes of one machine, for a service or for a command."""

import logging
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from threading import Condition, Event, Thread

from micpick_server.config.policy import Policy
from micpick_server.config.service import Settings
from micpick_server.errors import JobError
from micpick_server.jobs.job import AnyJob, Needs, Priority, Result
from micpick_server.workers.process import WorkerProcess

log = logging.getLogger(__name__)

_ATTEMPTS = 3  # a worker may die by chance, but a job that kills each one must not go on for ever
_WATCH_S = 1.0  # between looks at the workers' processor time. Longer finds a frozen one later
_LONGEST_PAUSE_S = 30  # between starts that fail, each of which takes seconds of processor time
_STOPPED = "the workers were stopped"


def needs_of(settings: Settings, rooms: Iterable[Policy], first: bool, revisions: bool) -> Needs:
    """Of a process that writes the rooms' `first` text, or their `revisions`, or both."""
    rooms = list(rooms)
    models = [
        (model, room.language)
        for room in rooms
        for model in (first and room.first_model, revisions and room.reviser)
        if isinstance(model, str)
    ]
    return Needs(
        paths=settings.models,
        speakers=first and any(room.settings.speakers for room in rooms),
        built_in=[*dict.fromkeys(room.built_in for room in rooms)] if first else [],
        models=[*dict.fromkeys(models)],
        yields=not first,
    )


@dataclass(eq=False)
class Seat:
    """The place of one process, which is replaced if it dies.

    Attributes:
        takes: The priorities of the jobs that it does.
        eager: Its process is started with the pool, and replaced at once; not only for a job.
        loaded: Its present process can do jobs.
        proven: One of its processes could.
        idle: It is neither loading nor at a job.
        pause_s: How long it rests after the latest of the starts that have failed in a row.
    """

    needs: Needs
    takes: frozenset[Priority]
    eager: bool = True
    process: WorkerProcess | None = None
    loaded: bool = False
    proven: bool = False
    idle: bool = False
    pause_s: float = 0
    rests_until: float = 0


class Ticket(Future[Result]):
    """To cancel one whose job has begun makes its worker give that up, if it can."""

    def __init__(self, job: AnyJob, priority: Priority) -> None:
        super().__init__()
        self.job, self.priority = job, priority
        self.process: WorkerProcess | None = None
        self.unwanted, self.failures = False, 0

    def cancel(self) -> bool:
        self.unwanted = True
        if not (cancelled := super().cancel()) and (process := self.process) and not self.done():
            process.interrupt(self)
        return cancelled


class Pool:
    """A job that waits goes before all of a lower priority, and otherwise in turn.

    Attributes:
        started: One for each eager seat. It fails with what its process could not load.
    """

    def __init__(self, seats: Sequence[Seat]) -> None:
        for seat in seats:
            seat.idle = not seat.eager
        self._seats, self._changed, self._closed = seats, Condition(), Event()
        self._waiting: list[Ticket] = []
        self._open: set[Ticket] = set()
        self.started = [Future[None]() for seat in seats if seat.eager]
        starts = iter(self.started)
        self._threads = [
            Thread(
                target=self._serve, args=(seat, next(starts) if seat.eager else None), daemon=True
            )
            for seat in seats
        ]
        for thread in (*self._threads, Thread(target=self._watch, daemon=True)):
            thread.start()

    def ready(self, priority: Priority) -> bool:
        """A worker for it has its models loaded."""
        seats = (seat for seat in self._seats if priority in seat.takes)
        return not self._closed.is_set() and any(seat.loaded for seat in seats)

    def depth(self, *priorities: Priority) -> int:
        """Jobs handed in and not yet done."""
        with self._changed:
            return sum(ticket.priority in priorities for ticket in self._open)

    def submit(self, job: AnyJob, priority: Priority) -> Ticket:
        """A job whose worker dies is done again by another."""
        ticket = Ticket(job, priority)
        ticket.add_done_callback(self._forget)
        with self._changed:
            self._open.add(ticket)
            self._waiting.append(ticket)
            self._changed.notify_all()
        if self._closed.is_set():
            ticket.cancel()
        return ticket

    def take(self, priorities: Iterable[Priority] = Priority) -> Ticket | None:
        """The next job that waits, for the caller to do and to set the result of."""
        wanted = set(priorities)
        with self._changed:
            for ticket in sorted(self._waiting, key=lambda ticket: ticket.priority):
                if ticket.priority in wanted:
                    self._waiting.remove(ticket)
                    if ticket.failures or ticket.set_running_or_notify_cancel():
                        return ticket
        return None

    def close(self) -> None:
        """Safe to repeat."""
        with self._changed:
            self._closed.set()
            self._changed.notify_all()
            waiting, self._waiting = self._waiting, []
            for process in [seat.process for seat in self._seats]:
                if process is not None:
                    process.kill()
        for ticket in waiting:
            if not ticket.cancel():
                ticket.set_result(Result(error=_STOPPED))
        for thread in self._threads:
            thread.join()

    def _forget(self, ticket: "Future[Result]") -> None:
        with self._changed:
            self._open -= {ticket}
            self._waiting = [each for each in self._waiting if each is not ticket]

    def _serve(self, seat: Seat, started: "Future[None] | None") -> None:
        if started is not None and started.set_running_or_notify_cancel():
            if error := self._load(seat):
                started.set_exception(error)
            else:
                started.set_result(None)
        while work := self._next(seat):
            if isinstance(work, Ticket):
                self._do(seat, work)
            elif (error := self._load(seat)) and not self._closed.is_set():
                log.warning("a worker could not start (%s)", error)
                # Jobs must not wait for ever for workers that cannot start.
                alone = not any(rival.loaded for rival in self._rivals(seat))
                if alone and (ticket := self.take(seat.takes)):
                    self._failed(ticket, str(error))
            del work
        self._vacate(seat)

    def _next(self, seat: Seat) -> Ticket | bool:
        """A job for its process, True if it should start one, or False once the pool is closed.

        No job is taken before the process is ready, so that another can do it meanwhile.
        """
        with self._changed:
            while not self._closed.is_set():
                if seat.process and seat.process.ended:
                    log.warning("a worker has ended")
                    self._vacate(seat)
                rest_s = max(seat.rests_until - time.monotonic(), 0)
                work = self.take(seat.takes) if seat.process else self._is_due(seat, not rest_s)
                seat.idle = not work
                if work:
                    self._changed.notify_all()
                    return work
                self._changed.wait(rest_s or None)
        return False

    def _is_due(self, seat: Seat, rested: bool) -> bool:
        """Whether an empty seat should start a process now."""
        # A service that is not ready is sent no jobs, so it cannot wait for one to mend itself.
        if rested and seat.eager and seat.proven:
            return True
        rivals = self._rivals(seat)
        if any(rival.loaded and (rival.idle or not rested) for rival in rivals):
            return False
        # A process takes much memory, so none is started for what another is about to do.
        loading = sum(not (rival.loaded or rival.idle) for rival in rivals)
        return sum(ticket.priority in seat.takes for ticket in self._waiting) > loading

    def _rivals(self, seat: Seat) -> list[Seat]:
        return [other for other in self._seats if other is not seat and other.takes >= seat.takes]

    def _do(self, seat: Seat, ticket: Ticket) -> None:
        assert seat.process is not None
        try:
            ticket.process = process = seat.process
            process.send(ticket, ticket.job.pack(), ticket.job.waits_s)
            if ticket.unwanted:
                process.interrupt(ticket)
            result = process.receive()
        except (OSError, EOFError) as error:
            self._vacate(seat)
            if not self._closed.is_set():
                log.warning("a worker failed (%r); starting another", error)
            self._failed(ticket, f"{_ATTEMPTS} workers in a row died on it")
        else:
            ticket.set_result(result)

    def _failed(self, ticket: Ticket, cause: str) -> None:
        """It goes back to the head of the queue, unless that was its last attempt."""
        with self._changed:
            ticket.process, ticket.failures = None, ticket.failures + 1
            if ticket.failures < _ATTEMPTS and not (self._closed.is_set() or ticket.unwanted):
                self._waiting.insert(0, ticket)
                return self._changed.notify_all()
        ticket.set_result(Result(error=_STOPPED if self._closed.is_set() else cause))

    def _load(self, seat: Seat) -> Exception | None:
        try:
            with self._changed:
                if self._closed.is_set():
                    raise JobError(_STOPPED)
                first = not any(each.proven and each.needs == seat.needs for each in self._seats)
                process = seat.process = WorkerProcess(seat.needs, first)
            process.await_start()
        except (JobError, OSError) as error:
            seat.pause_s = min(2 * seat.pause_s or _WATCH_S, _LONGEST_PAUSE_S)
            seat.rests_until = time.monotonic() + seat.pause_s
            self._vacate(seat)
            return error
        seat.loaded, seat.proven, seat.pause_s = True, True, 0
        return None

    def _vacate(self, seat: Seat) -> None:
        process, seat.process, seat.loaded = seat.process, None, False
        if process is not None:
            process.close()

    def _watch(self) -> None:
        while self._seats and not self._closed.wait(_WATCH_S):
            for process in filter(None, [seat.process for seat in self._seats]):
                if process.ended:
                    with self._changed:
                        self._changed.notify_all()
                elif not process.watch(_WATCH_S):
                    log.warning("a worker has stood still, or taken too long")
                    process.kill()
