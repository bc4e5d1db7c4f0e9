"""SQLite or PostgreSQL, used away from the event loop."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from micpick_server.errors import StoreError
from micpick_server.store.backend import Backend, Rows
from micpick_server.store.backend import Sql as Sql
from micpick_server.store.lanes import LONG_PATIENCE_S, PATIENCE_S, Lanes
from micpick_server.store.schema import migrate
from micpick_server.store.scrubbing import Scrubber, owe
from micpick_server.store.sqlite import Sqlite
from micpick_server.store.sqlite_lanes import SqliteLanes

Value = TypeVar("Value")

_MIGRATION_S = 3600.0  # a step may rewrite every line, and one that is cut off starts again


class Database:
    """Writes are made one after the other, each whole or not at all.

    A read sees the store as of one moment, with every write that was awaited before it.

    Args:
        location: An SQLite file or a PostgreSQL URL.
        claim_folder: Called before a file that was taken away is written again. It raises an
            OSError if another service has the folder by now.
    """

    def __init__(
        self, location: Path | str, claim_folder: Callable[[], None] = lambda: None
    ) -> None:
        self._lanes: Lanes
        if isinstance(location, Path):
            self._lanes = SqliteLanes(location, claim_folder)
        else:
            from micpick_server.store.postgres_lanes import PostgresLanes  # it needs an extra

            self._lanes = PostgresLanes(location)
        self.backend, self.scrubber = self._lanes.backend, Scrubber(self._lanes)

    @property
    def steady_s(self) -> float:
        """For how long it has answered promptly."""
        return min(self._lanes.writer.steady_s, self._lanes.readers.steady_s)

    async def open(self) -> None:
        await self._lanes.writer.run(migrate, self.backend.begin_writing, _MIGRATION_S)

    async def close(self) -> None:
        await self.scrubber.close()
        await self._lanes.close()

    async def transaction(
        self, work: Callable[[Sql], Value], patience_s: float = PATIENCE_S
    ) -> Value:
        """It must be short, since all rooms' writes wait for it."""
        begin = self.backend.begin_writing
        return await self._lanes.writer.run(lambda own: work(own.execute), begin, patience_s)

    async def query(self, statement: str, *values: object) -> Rows:
        return await self.transaction(lambda sql: sql(statement, *values))

    async def reading(self, work: Callable[[Sql], Value], patience_s: float = PATIENCE_S) -> Value:
        """A transaction that changes nothing, and for which no write waits."""
        begin = self.backend.begin_reading
        return await self._lanes.readers.run(lambda own: work(own.execute), begin, patience_s)

    async def rows(self, statement: str, *values: object) -> Rows:
        return await self.reading(lambda sql: sql(statement, *values))

    async def step(self, work: Callable[[Sql], None]) -> None:
        """One of the many short transactions of a chore."""
        begin = self.backend.begin_writing
        await self._lanes.chores.run(lambda own: work(own.execute), begin, LONG_PATIENCE_S)
        await self._lanes.rest()

    async def drop_deleted_terms(self) -> None:
        """From the search index, in short steps."""
        await self._lanes.drop_deleted_terms()

    async def check(self) -> None:
        """That the store is still in its place, as each write does."""
        await self._lanes.writer.run(lambda _: None)

    async def erase_words(self) -> None:
        """Those that have been taken out of lines, from the search index and the files."""
        with suppress(StoreError):  # the next deletion takes them with it
            await self.transaction(lambda sql: owe(sql, "terms"))
        await self.scrubber.scrub("terms")


def backend_for(location: Path | str) -> Backend:
    """One connection of its own."""
    if isinstance(location, Path):
        return Sqlite(location)
    from micpick_server.store.postgres import Postgres  # it needs an extra

    return Postgres(location)
