"""A gateway's side of the NATS queues."""

import asyncio
import logging
import uuid
import zlib
from contextlib import suppress

from micpick_server.config.service import Settings
from micpick_server.jobs.job import AnyJob, Priority, Result
from micpick_server.workers import FIRST_TEXT
from micpick_server.workers.queues import (
    ANSWER_S,
    QUEUES,
    RETRY_S,
    TROUBLE,
    Client,
    JetStreamContext,
    Msg,
    NotFoundError,
    close,
    connect,
    declare,
    parts_of,
)

log = logging.getLogger(__name__)


class BrokerWorkers:
    stoppable = False
    _client: Client

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._gateway = uuid.uuid4().hex
        self._waiting: dict[str, tuple[Priority, asyncio.Future[Result], dict[str, bytes]]] = {}

    @property
    def ready(self) -> bool:
        return hasattr(self, "_client") and self._client.is_connected

    @property
    def depth(self) -> int:
        return sum(priority in FIRST_TEXT for priority, *_ in self._waiting.values())

    @property
    def idle(self) -> bool:
        return self.ready and self.depth < self._settings.workers

    async def start(self) -> None:
        self._client = await connect(self._settings)
        await self._client.subscribe(f"micpick.results.{self._gateway}.>", cb=self._receive)

    async def _receive(self, message: Msg) -> None:
        """A result comes in parts. A job delivered twice answers twice, and the first counts."""
        name, answer, parts_left = message.subject.split(".")[-3:]
        if name in self._waiting and not self._waiting[name][1].done():
            _, future, answers = self._waiting[name]
            answers[answer] = answers.get(answer, b"") + message.data
            if parts_left == "0":
                future.set_result(Result.model_validate_json(zlib.decompress(answers[answer])))
        await message.respond(b"")

    async def run(self, job: AnyJob, priority: Priority = Priority.LIVE) -> Result:
        name, stream = uuid.uuid4().hex, self._client.jetstream(timeout=ANSWER_S)
        self._waiting[name] = priority, (future := asyncio.Future[Result]()), {}
        ticket, (queue, subject) = None, QUEUES[priority]
        try:
            while not future.done():
                try:
                    if ticket is None or not await self._queued(stream, queue, ticket):
                        done = future.done()
                        ticket = None if done else await self._submit(stream, subject, name, job)
                except TROUBLE as error:
                    log.warning("cannot queue a job (%r); trying again", error)
                    with suppress(*TROUBLE):
                        await declare(stream, self._settings.nats.replicas)
                # The client may have lost a cancellation.
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError
                await asyncio.wait([future], timeout=2 if ticket else RETRY_S)
            return future.result()
        finally:
            del self._waiting[name]

    async def _queued(
        self, stream: JetStreamContext, queue: str, ticket: tuple[int, bytes]
    ) -> bool:
        try:
            return (await stream.get_msg(queue, ticket[0])).data == ticket[1]
        except NotFoundError:
            return False

    async def _submit(
        self, stream: JetStreamContext, subject: str, name: str, job: AnyJob
    ) -> tuple[int, bytes]:
        attempt, parts = uuid.uuid4().hex, parts_of(self._client, job.pack())
        for number, part in enumerate(parts):
            await stream.publish(f"micpick.audio.{attempt}.{number}", part)
        ticket = f"{self._gateway}.{name} {attempt} {len(parts)}".encode()
        return (await stream.publish(subject, ticket)).seq, ticket

    async def stop(self) -> None:
        if hasattr(self, "_client"):
            await close(self._client)
