"""The worker processes of one machine, for a service or for a command."""

import logging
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

_ATTEMPTS = 3
_WATCH_S = 1.0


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
        eager: Its process is started with the pool, and not for its first job.
    """

    needs: Needs
    takes: frozenset[Priority]
    eager: bool = True
    process: WorkerProcess | None = None
    loaded: bool = False
    idle: bool = False


class Ticket(Future[Result]):
    """To cancel one whose job has begun makes its worker give that up, if it can."""

    def __init__(self, job: AnyJob, priority: Priority) -> None:
        super().__init__()
        self.job, self.priority = job, priority
        self.process: WorkerProcess | None = None
        self.unwanted = False

    def cancel(self) -> bool:
        self.unwanted = True
        if not (cancelled := super().cancel()) and self.process and not self.done():
            self.process.interrupt(self)
        return cancelled


class Pool:
    """A job that waits goes before all of a lower priority, and otherwise in turn.

    Attributes:
        started: One for each eager seat. It fails with what its process could not load.
    """

    def __init__(self, seats: Sequence[Seat]) -> None:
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
        """Not once the workers for it die as fast as they are started."""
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
                    if ticket.set_running_or_notify_cancel():
                        return ticket
        return None

    def close(self) -> None:
        """Safe to repeat."""
        with self._changed:
            self._closed.set()
            self._changed.notify_all()
            waiting = list(self._waiting)
            for process in [seat.process for seat in self._seats]:
                if process is not None:
                    process.kill()
        for ticket in waiting:
            ticket.cancel()
        for thread in self._threads:
            thread.join()

    def _forget(self, ticket: "Future[Result]") -> None:
        with self._changed:
            self._open -= {ticket}
            self._waiting = [each for each in self._waiting if each is not ticket]

    def _serve(self, seat: Seat, started: "Future[None] | None") -> None:
        if started is not None and started.set_running_or_notify_cancel():
            try:
                self._process(seat)
            except (JobError, OSError) as error:
                self._vacate(seat)
                started.set_exception(error)
            else:
                started.set_result(None)
        while ticket := self._next(seat):
            ticket.set_result(self._do(seat, ticket))
            del ticket
        self._vacate(seat)

    def _next(self, seat: Seat) -> Ticket | None:
        with self._changed:
            while not self._closed.is_set():
                seat.idle = True
                # A process takes much memory, so none is started for what another can do now.
                spare = any(s.idle and s.process and s.takes >= seat.takes for s in self._seats)
                if (seat.process or not spare) and (ticket := self.take(seat.takes)):
                    seat.idle = False
                    self._changed.notify_all()
                    return ticket
                self._changed.wait()
        return None

    def _do(self, seat: Seat, ticket: Ticket) -> Result:
        cause = f"{_ATTEMPTS} workers in a row died on it"
        for _ in range(_ATTEMPTS):
            try:
                ticket.process = process = self._process(seat)
                process.send(ticket, ticket.job.pack(), ticket.job.waits_s)
                if ticket.unwanted:
                    process.interrupt(ticket)
                return process.receive()
            except (OSError, EOFError, JobError) as error:
                self._vacate(seat)
                if self._closed.is_set():
                    return Result(error="the workers were stopped")
                log.warning("a worker failed (%r); starting another", error)
                cause = str(error) if isinstance(error, JobError) else cause
        seat.loaded = False
        return Result(error=cause)

    def _process(self, seat: Seat) -> WorkerProcess:
        if (process := seat.process) is None:
            with self._changed:
                if self._closed.is_set():
                    raise JobError("the workers were stopped")
                process = seat.process = WorkerProcess(seat.needs)
            process.await_start()
            seat.loaded = True
        return process

    def _vacate(self, seat: Seat) -> None:
        process, seat.process = seat.process, None
        if process is not None:
            process.close()

    def _watch(self) -> None:
        while self._seats and not self._closed.wait(_WATCH_S):
            for process in [seat.process for seat in self._seats]:
                if process is not None and not process.watch(_WATCH_S):
                    log.warning("a worker has stood still, or taken too long")
                    process.kill()
