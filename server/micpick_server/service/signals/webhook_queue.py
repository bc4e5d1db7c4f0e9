"""One room's events on their way to one webhook: in order, and each until it has been taken.

In a cluster, a gateway claims the webhook's place in the store for each request.
"""

import asyncio
import json
import random
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

from micpick_server.config.signals import Webhook
from micpick_server.errors import StoreError
from micpick_server.service.journal import Journal
from micpick_server.service.signals.failures import DeliveryError, Failure, failed
from micpick_server.service.signals.receiver import TIMEOUT_S, Message, Receiver
from micpick_server.store.deliveries import Deliveries
from micpick_server.store.history import History
from micpick_server.store.records import Record

NOTICE = "webhook"
"""How the codes of notices about webhooks begin. Sent on, each could cause the next."""
# The longest pause is how late a receiver that is back may hear of us, against tries in vain.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 30.0
_TALK_FRESH_S = 5.0  # later than this, a camera had better stay where it is
# Outlasts a request, so that no two gateways send at once. Longer delays a dead gateway's events.
_CLAIM_S = TIMEOUT_S + 5
_PAGE = 25  # read afresh for each request, so that no line goes out that was struck meanwhile


@dataclass(frozen=True)
class _Talk:
    """`after` is the `seq` of the stored event before it."""

    id: str
    ends: bool
    after: int
    stale_at: float
    message: Message


class WebhookQueue:
    """The stored events wait in the store, and only `talk` in memory.

    Attributes:
        journal: The room's, if it has been open here.
        resting: Is set once nothing waits, or an attempt has failed.
    """

    def __init__(
        self,
        room: str,
        hook: Webhook,
        receiver: Receiver,
        deliveries: Deliveries,
        history: History,
    ) -> None:
        self._room, self._hook, self._receiver = room, hook, receiver
        self._deliveries, self._history = deliveries, history
        self.journal: Journal | None = None
        self.failure: Failure | None = None
        self.resting, self._woken = asyncio.Event(), asyncio.Event()
        self._seq = self._saved = -1
        self._talks: deque[_Talk] = deque()
        self._started: set[str] = set()
        self._claimed = self._refused = False
        self._pause_s = _FIRST_PAUSE_S

    @property
    def _open(self) -> Journal | None:
        return self.journal if self.journal and not self.journal.closed else None

    def wake(self) -> None:
        self.resting.clear()
        self._woken.set()

    def follow(self, kind: str, body: str) -> None:
        if kind == "talk" and self.journal:
            talk, message = json.loads(body), Message.of(self._room, None, time.time(), body)
            ends, stale_at = talk["state"] == "end", time.monotonic() + _TALK_FRESH_S
            self._drop_stale_talk()
            self._talks.append(_Talk(talk["id"], ends, self.journal.seq, stale_at, message))
            self.wake()

    async def run(self) -> None:
        """Until the room is closed and nothing waits."""
        while True:
            self._woken.clear()
            try:
                more = await self._step()
            except Exception as error:
                self.failure = failed(self.failure, error)
                await self.save()
                self.resting.set()
                wait_s = error.wait_s if isinstance(error, DeliveryError) else 0
                await asyncio.sleep(max(self._pause_s * random.uniform(0.75, 1), wait_s))
                self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
                continue
            if not self._refused:
                self.failure, self._pause_s = None, _FIRST_PAUSE_S
            await self.save()
            if not (more or self._woken.is_set()):
                self.resting.set()
                # Until the store has it, only we know how far the receiver has got.
                if not self._open and self._saved == self._seq:
                    return
                await self._woken.wait()

    async def _step(self) -> bool:
        """Send one event, or pass over some. False if there is nothing to do for now."""
        if self._seq < 0 or not self._open:
            saved, newest = await self._deliveries.span(self._room)
            self._seq = max(self._seq, saved)
            self._saved = max(self._saved, saved)
        if journal := self._open:
            newest = journal.seq
        self._drop_stale_talk()
        if self._talks and self._talks[0].after <= min(self._seq, newest):
            await self._send_talk(self._talks[0])
            return True
        until = min(self._talks[0].after, newest) if self._talks else newest
        if self._seq >= until:
            self._talks.clear()  # any are of a closed room, after events that it could not store
            return False
        read = await (journal or self._history).read(self._seq, _PAGE, None, None)
        page = [record for record in read if record.seq <= until]
        if (record := next(filter(self._wants, page), None)) is None:
            self._seq = page[-1].seq if page else until
            return True
        if self._history.shared and not await self._claim():
            return False
        if record.seq > self._seq:
            await self._post(Message.of(self._room, record.seq, record.time, record.body))
            self._seq = record.seq
        return True

    async def _post(self, message: Message) -> None:
        """Only one that is taken ends a failure, and not that what waited has gone stale."""
        self._refused = True
        await self._receiver.post(message)
        self._refused = False

    def _wants(self, record: Record) -> bool:
        ours = record.type == "notice" and json.loads(record.body)["code"].startswith(NOTICE)
        return record.type in self._hook.events and not ours

    async def _claim(self) -> bool:
        self._claimed = True  # the store may have it even if we are cancelled
        try:
            seq = await self._deliveries.claim(self._room, _CLAIM_S)
        except StoreError:
            if self._open:  # no other gateway takes a room while the store is down
                return True
            raise
        self._seq, self._claimed = max(self._seq, seq or 0), seq is not None
        return self._claimed

    async def save(self) -> None:
        """Note how far it has got, and leave the next event to any gateway."""
        if self._claimed or self._saved < self._seq:
            with suppress(StoreError):
                noted = await self._deliveries.save(self._room, self._seq)
                self._saved, self._claimed = noted if self._open else self._seq, False

    async def _send_talk(self, talk: _Talk) -> None:
        if not talk.ends:
            self._started.add(talk.id)  # even a request that fails may have arrived
        await self._post(talk.message)
        if talk.ends:
            self._started.discard(talk.id)
        if self._talks and self._talks[0] is talk:
            self._talks.popleft()

    def _drop_stale_talk(self) -> None:
        """But never the end of a talk whose start went out, or a lamp would stay on."""
        now, kept, begun = time.monotonic(), deque[_Talk](), set(self._started)
        for talk in self._talks:
            if talk.id in begun if talk.ends else talk.stale_at > now:
                kept.append(talk)
                begun.add(talk.id)
        self._talks = kept
