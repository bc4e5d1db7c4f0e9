"""Messages for many subscribers, none of whom can hold up the others."""

import asyncio
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

Message = TypeVar("Message", str, bytes)

TRY_AGAIN, SERVICE_RESTART = 1013, 1012  # WebSocket close codes: Try Again Later, Service Restart


class Subscription(Generic[Message]):
    """Attributes:
    closing: The WebSocket close code and reason, once it has ended.
    """

    def __init__(self) -> None:
        self.queue: deque[Message] = deque()
        self.closing: tuple[int, str] | None = None
        self.wake = asyncio.Event()

    async def next(self) -> Message | None:
        """None once it has ended and all that was queued has been read."""
        while not self.queue and self.closing is None:
            self.wake.clear()
            await self.wake.wait()
        return self.queue.popleft() if self.queue else None


class Broadcast(Generic[Message]):
    def __init__(self, backlog: int, advice: str) -> None:
        self._backlog, self._advice = backlog, advice
        self._subscriptions: set[Subscription[Message]] = set()
        self._closing: tuple[int, str] | None = None

    def __len__(self) -> int:
        return len(self._subscriptions)

    @contextmanager
    def subscribe(self) -> Iterator[Subscription[Message]]:
        subscription: Subscription[Message] = Subscription()
        subscription.closing = self._closing
        self._subscriptions.add(subscription)
        try:
            yield subscription
        finally:
            self._subscriptions.discard(subscription)

    def send(self, message: Message) -> None:
        for subscription in list(self._subscriptions):
            if len(subscription.queue) < self._backlog:
                subscription.queue.append(message)
            else:
                subscription.queue.clear()
                subscription.closing = (
                    TRY_AGAIN,
                    f"too slow: {self._backlog} messages behind; {self._advice}",
                )
                self._subscriptions.discard(subscription)
            subscription.wake.set()

    def close(self, reason: str) -> None:
        self._closing = SERVICE_RESTART, reason
        for subscription in self._subscriptions:
            subscription.closing = self._closing
            subscription.wake.set()
