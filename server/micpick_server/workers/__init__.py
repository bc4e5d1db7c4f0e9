"""Who does the decoding: local processes, or any machine on a NATS cluster."""

from typing import Protocol

from micpick_server.jobs.job import AnyJob, Priority, Result

FIRST_TEXT = frozenset([Priority.LIVE, Priority.UPLOAD])


class Workers(Protocol):
    stoppable: bool
    """To cancel a `run` frees its worker at once."""

    @property
    def ready(self) -> bool: ...

    @property
    def depth(self) -> int:
        """Jobs of first text that are handed in and not yet done."""

    @property
    def idle(self) -> bool:
        """A job would start at once."""

    async def start(self) -> None: ...

    async def run(self, job: AnyJob, priority: Priority = Priority.LIVE) -> Result:
        """A job whose worker dies is done again by another."""

    async def stop(self) -> None: ...
