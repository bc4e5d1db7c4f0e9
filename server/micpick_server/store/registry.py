"""Which rooms there are, and which gateway owns each."""

import secrets
import time
from dataclasses import dataclass

from micpick_server.errors import StoreError
from micpick_server.store.database import Database, Sql

_STATE = "SELECT seq, timeline_s, controls, speakers FROM rooms WHERE name = ?"


@dataclass(frozen=True)
class RoomState:
    """`speakers` is the number of the latest to appear."""

    seq: int
    timeline_s: float
    controls: str
    speakers: int


class Registry:
    """A room's owner holds a lease on it, and only the owner can append to its history."""

    def __init__(self, database: Database, owner: str, address: str, lease_s: float) -> None:
        self._database, self.owner, self._address, self._lease_s = database, owner, address, lease_s
        self._others: dict[str, str] = {}

    async def rooms(self) -> dict[str, int]:
        """The latest `seq` of each."""
        return dict(await self._database.rows("SELECT name, seq FROM rooms"))

    async def checkpoints(self) -> dict[str, str]:
        """Of the rooms that no other gateway has."""
        query = "SELECT name, checkpoint FROM rooms WHERE owner = ? OR lease_until <= ?"
        return dict(await self._database.rows(query, self.owner, time.time()))

    async def exists(self, room: str) -> bool:
        return bool(await self._database.rows("SELECT 1 FROM rooms WHERE name = ?", room))

    async def owned_elsewhere(self, room: str) -> str | None:
        """The address of the other gateway that owns the room, if one does.

        While the store is down, it is the last one known.
        """
        try:
            rows = await self._database.rows(
                "SELECT address, lease_until FROM rooms WHERE name = ? AND owner <> ?",
                room, self.owner,
            )  # fmt: skip
        except StoreError:
            if room not in self._others:
                raise
            return self._others[room]
        self._others.pop(room, None)
        if rows and rows[0][1] > self._lapsed_before(time.time()):
            self._others[room] = rows[0][0]
        return self._others.get(room)

    def _lapsed_before(self, now: float) -> float:
        """No lease lapses because the store was down: its holder may have events still to save."""
        return now if self._database.steady_s >= self._lease_s else 0

    async def claim(self, room: str) -> RoomState | None:
        """Become the owner of a room, new or old; None if another is."""
        now = time.time()
        until, lapsed = self._lease_s and now + self._lease_s, self._lapsed_before(now)

        def take(sql: Sql) -> RoomState | None:
            sql("INSERT INTO rooms (name) VALUES (?) ON CONFLICT DO NOTHING", room)
            sql(
                "UPDATE rooms SET owner = ?, address = ?, lease_until = ? "
                "WHERE name = ? AND (owner = ? OR lease_until <= ?)",
                self.owner, self._address, until, room, self.owner, lapsed,
            )  # fmt: skip
            rows = sql(f"{_STATE} AND owner = ?", room, self.owner)
            return RoomState(*rows[0]) if rows else None

        return await self._database.transaction(take)

    async def state(self, room: str) -> RoomState:
        """For reading a room that cannot be claimed because nothing can be written."""
        rows = await self._database.rows(_STATE, room)
        return RoomState(*rows[0]) if rows else RoomState(0, 0, "{}", 0)

    async def renew(self) -> set[str]:
        """Extend all leases; returns the rooms still owned."""

        def extend(sql: Sql) -> set[str]:
            until = time.time() + self._lease_s
            sql("UPDATE rooms SET lease_until = ? WHERE owner = ?", until, self.owner)
            return {name for (name,) in sql("SELECT name FROM rooms WHERE owner = ?", self.owner)}

        return await self._database.transaction(extend)

    async def release(self, room: str) -> None:
        """Give a room up. One in which nothing has happened is forgotten."""

        def give_up(sql: Sql) -> None:
            mine = "name = ? AND owner = ?"
            sql(f"DELETE FROM rooms WHERE {mine} AND seq = 0", room, self.owner)
            sql(f"UPDATE rooms SET owner = NULL, lease_until = 0 WHERE {mine}", room, self.owner)

        await self._database.transaction(give_up)

    async def secret(self) -> bytes:
        """A random key that every gateway on this store shares."""

        def fetch(sql: Sql) -> bytes:
            sql("INSERT INTO meta VALUES ('secret', ?) ON CONFLICT DO NOTHING", secrets.token_hex())
            return bytes.fromhex(sql("SELECT value FROM meta WHERE key = 'secret'")[0][0])

        return await self._database.transaction(fetch)
