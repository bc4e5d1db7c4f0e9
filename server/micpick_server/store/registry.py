"""Which rooms there are, and which gateway owns each."""

import secrets
import time
from dataclasses import dataclass

from micpick_server.store.database import Database, Sql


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

    async def rooms(self) -> dict[str, int]:
        """The latest `seq` of each."""
        return dict(await self._database.query("SELECT name, seq FROM rooms"))

    async def exists(self, room: str) -> bool:
        return bool(await self._database.query("SELECT 1 FROM rooms WHERE name = ?", room))

    async def owned_elsewhere(self, room: str) -> str | None:
        """The address of the other gateway that owns the room, if one does."""
        rows = await self._database.query(
            "SELECT address FROM rooms WHERE name = ? AND owner <> ? AND lease_until > ?",
            room, self.owner, time.time(),
        )  # fmt: skip
        return rows[0][0] if rows else None

    async def claim(self, room: str) -> RoomState | None:
        """Become the owner of a room, new or old; None if another is."""

        def take(sql: Sql) -> RoomState | None:
            now = time.time()
            sql("INSERT INTO rooms (name) VALUES (?) ON CONFLICT DO NOTHING", room)
            rows = sql(
                "UPDATE rooms SET owner = ?, address = ?, lease_until = ? "
                "WHERE name = ? AND (owner = ? OR lease_until <= ?) "
                "RETURNING seq, timeline_s, controls, speakers",
                self.owner, self._address, self._lease_s and now + self._lease_s,
                room, self.owner, now,
            )  # fmt: skip
            return RoomState(*rows[0]) if rows else None

        return await self._database.transaction(take)

    async def state(self, room: str) -> RoomState:
        """For reading a room that cannot be claimed because nothing can be written."""
        rows = await self._database.query(
            "SELECT seq, timeline_s, controls, speakers FROM rooms WHERE name = ?", room
        )
        return RoomState(*rows[0]) if rows else RoomState(0, 0, "{}", 0)

    async def renew(self) -> set[str]:
        """Extend all leases; returns the rooms still owned."""
        rows = await self._database.query(
            "UPDATE rooms SET lease_until = ? WHERE owner = ? RETURNING name",
            time.time() + self._lease_s, self.owner,
        )  # fmt: skip
        return {name for (name,) in rows}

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
