"""How far each webhook has got in each room's events."""

import hashlib
import json
import time

from micpick_server.config.signals import Webhook
from micpick_server.store.database import Database, Sql

# A start with the wrong settings file must not cost a webhook its backlog, and one that is put
# back after months must not be sent all that has happened since.
_FORGOTTEN_AFTER_S = 7 * 86_400
_CLAIMED = "webhook = ? AND room = ? AND owner = ?"


class Deliveries:
    """One webhook's. A room for which nothing is noted is newer than it, and owes it all."""

    def __init__(self, database: Database, hook: Webhook, gateway: str) -> None:
        self._database, self._hook, self._gateway = database, hook, gateway
        self._url_id = "url/" + hashlib.sha256(hook.url.get_secret_value().encode()).hexdigest()
        self.id = f"name/{hook.name}" if hook.name else self._url_id

    async def register(self, present: dict[str, int]) -> None:
        """Rooms that it did not cover before begin after their `seq` in `present`."""
        rooms = json.dumps(self._hook.rooms and sorted(self._hook.rooms))
        covered = "SELECT rooms FROM webhooks WHERE id = ?"

        def write(sql: Sql) -> None:
            if not sql(covered, self.id):  # it may just have been given its name
                sql("UPDATE deliveries SET webhook = ? WHERE webhook = ?", self.id, self._url_id)
                sql("UPDATE webhooks SET id = ? WHERE id = ?", self.id, self._url_id)
            sql("INSERT INTO webhooks VALUES (?, '[]', 0) ON CONFLICT DO NOTHING", self.id)
            before = json.loads(sql(covered, self.id)[0][0])
            sql("UPDATE webhooks SET rooms = ?, seen = ? WHERE id = ?", rooms, time.time(), self.id)
            for room, seq in present.items():
                if self._hook.covers(room) and before is not None and room not in before:
                    self._advance(sql, room, seq)

        # With nothing to write, it works on a full disk too.
        if await self._database.rows(covered, self.id) != [(rooms,)]:
            await self._database.transaction(write)

    async def backlog(self) -> dict[str, int]:
        """How many stored events of its types wait, for each room whose latest it has not seen."""
        kinds = sorted(self._hook.events)
        rows = await self._database.rows(
            "SELECT r.name, (SELECT COUNT(*) FROM events e WHERE e.room = r.name "
            f"AND e.type IN ({', '.join('?' * len(kinds))}) AND e.seq > COALESCE(d.seq, 0)) "
            "FROM rooms r JOIN webhooks w ON w.id = ? "
            "LEFT JOIN deliveries d ON d.webhook = w.id AND d.room = r.name "
            "WHERE r.seq > COALESCE(d.seq, 0)",
            *kinds, self.id,
        )  # fmt: skip
        return {room: count for room, count in rows if self._hook.covers(room)}

    async def span(self, room: str) -> tuple[int, int]:
        """The `seq` that it has got to, and the room's latest."""
        rows = await self._database.rows(
            "SELECT COALESCE(d.seq, 0), r.seq FROM rooms r "
            "LEFT JOIN deliveries d ON d.webhook = ? AND d.room = r.name WHERE r.name = ?",
            self.id, room,
        )  # fmt: skip
        return (rows[0][0], rows[0][1]) if rows else (0, 0)

    async def claim(self, room: str, for_s: float) -> int | None:
        """Keep other gateways from delivering, until `save`. Gives the `seq` that it has got to.

        None if another is delivering, or has the room open and so will.
        """

        def take(sql: Sql) -> int | None:
            now = time.time()
            others = "SELECT 1 FROM rooms WHERE name = ? AND owner <> ? AND lease_until > ?"
            if sql(others, room, self._gateway, now):
                return None
            self._advance(sql, room, 0)
            sql(
                "UPDATE deliveries SET owner = ?, lease_until = ? "
                "WHERE webhook = ? AND room = ? AND (owner = ? OR lease_until <= ?)",
                self._gateway, now + for_s, self.id, room, self._gateway, now,
            )  # fmt: skip
            rows = sql(f"SELECT seq FROM deliveries WHERE {_CLAIMED}", self.id, room, self._gateway)
            return rows[0][0] if rows else None

        return await self._database.transaction(take)

    async def save(self, room: str, seq: int) -> int:
        """Note that it has got to `seq`, and end a claim. Gives the `seq` that was noted.

        That is no later than the room's latest, since numbers that were announced but never
        stored may be used again by another gateway.
        """

        def write(sql: Sql) -> int:
            stored = sql("SELECT seq FROM rooms WHERE name = ?", room)
            self._advance(sql, room, noted := min(seq, stored[0][0]) if stored else 0)
            sql(
                f"UPDATE deliveries SET owner = NULL, lease_until = 0 WHERE {_CLAIMED}",
                self.id, room, self._gateway,
            )  # fmt: skip
            return int(noted)

        return await self._database.transaction(write)

    def _advance(self, sql: Sql, room: str, seq: int) -> None:
        sql(
            "INSERT INTO deliveries (webhook, room, seq) VALUES (?, ?, ?) "
            "ON CONFLICT (webhook, room) DO UPDATE SET seq = excluded.seq "
            "WHERE deliveries.seq < excluded.seq",
            self.id, room, seq,
        )  # fmt: skip


async def forget_others(database: Database, in_use: list[str]) -> None:
    """Webhooks that no gateway has had in its settings lately. Each calls this now and then."""

    def write(sql: Sql) -> None:
        for each in in_use:
            sql("UPDATE webhooks SET seen = ? WHERE id = ?", time.time(), each)
        sql("DELETE FROM webhooks WHERE seen < ?", time.time() - _FORGOTTEN_AFTER_S)
        sql("DELETE FROM deliveries WHERE webhook NOT IN (SELECT id FROM webhooks)")

    if await database.rows("SELECT 1 FROM webhooks LIMIT 1"):
        await database.transaction(write)
