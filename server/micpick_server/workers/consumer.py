"""A worker's side of the NATS queues."""

import asyncio
import logging
import uuid
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from micpick_server.config.service import Settings
from micpick_server.jobs.job import Priority, Result, unpack
from micpick_server.workers.local import LocalWorkers
from micpick_server.workers.queues import (
    ACK_WAIT_S,
    ANSWER_S,
    AUDIO,
    CONSUMER,
    QUEUES,
    RETRY_S,
    TROUBLE,
    Client,
    Msg,
    NoRespondersError,
    NotFoundError,
    close,
    connect,
    declare,
    end,
    only_our_cancellations,
    parts_of,
)
from micpick_server.workers.stopping import StoppedError, unless_stopped

log = logging.getLogger(__name__)

_YIELD_S = 0.05  # between looks at the live queue. Less loads the broker, more leaves a core idle


async def work(settings: Settings, stopping: asyncio.Event) -> None:
    """Take jobs until `stopping` is set, and finish those in hand."""
    local = LocalWorkers(settings)
    try:
        await unless_stopped(stopping, local.start())
        client = await unless_stopped(stopping, connect(settings))
        log.info("worker ready")
        await asyncio.gather(
            *(
                _Consumer(client, local, priority).run(settings, stopping)
                for priority in Priority
                for _ in range(settings.workers)
            )
        )
        await close(client)
    except StoppedError:
        pass
    finally:
        await local.stop()


class _Consumer:
    """Does one job of a queue at a time."""

    def __init__(self, client: Client, local: LocalWorkers, priority: Priority) -> None:
        self._client, self._local, self._priority = client, local, priority
        self._stream = client.jetstream(timeout=ANSWER_S)

    async def run(self, settings: Settings, stopping: asyncio.Event) -> None:
        queue = await self._stream.pull_subscribe_bind(CONSUMER, QUEUES[self._priority][0])
        while not stopping.is_set():
            try:
                with only_our_cancellations():
                    for message in await queue.fetch(1, timeout=1):
                        await self._do(message)
            except TimeoutError:
                continue
            except TROUBLE as error:
                log.warning("cannot take jobs (%r); trying again", error)
                await asyncio.sleep(RETRY_S)
                with suppress(*TROUBLE), only_our_cancellations():
                    await declare(self._stream, settings.nats.replicas)

    async def _do(self, message: Msg) -> None:
        address, attempt, count = message.data.decode().split()
        # With its audio gone the job is done or expired. With its gateway gone nobody wants it.
        with suppress(NotFoundError, NoRespondersError):
            async with _in_progress(message):
                await self._let_live_rooms_go_first()
                data = b""
                for number in range(int(count)):
                    part = await self._stream.get_last_msg(
                        AUDIO, f"micpick.audio.{attempt}.{number}"
                    )
                    data += part.data or b""
                log.info("job taken (delivery %d)", message.metadata.num_delivered)
                await self._answer(address, await self._result(data))
        await self._stream.purge_stream(AUDIO, subject=f"micpick.audio.{attempt}.*")
        await message.ack()

    async def _let_live_rooms_go_first(self) -> None:
        """An upload would take the process that they wait for. A revision has its own."""
        while self._priority == Priority.UPLOAD:
            live = await self._stream.consumer_info(QUEUES[Priority.LIVE][0], CONSUMER)
            if not live.num_pending:
                return
            await asyncio.sleep(_YIELD_S)

    async def _result(self, data: bytes) -> Result:
        try:
            job = unpack(data)
        except ValueError:
            return Result(error="a worker is of another release than its gateway; upgrade both")
        return await self._local.run(job, self._priority)

    async def _answer(self, address: str, result: Result) -> None:
        parts = parts_of(self._client, zlib.compress(result.model_dump_json().encode()))
        subject = f"micpick.results.{address}.{uuid.uuid4().hex}"
        # A frozen gateway must not hold a worker. One that missed this submits the job again.
        with suppress(TimeoutError):
            for left, part in zip(reversed(range(len(parts))), parts, strict=True):
                await self._client.request(f"{subject}.{left}", part, timeout=ANSWER_S)


@asynccontextmanager
async def _in_progress(message: Msg) -> AsyncIterator[None]:
    async def reassure() -> None:
        while True:
            await asyncio.sleep(ACK_WAIT_S / 3)
            with suppress(*TROUBLE):
                await message.in_progress()

    task = asyncio.create_task(reassure())
    try:
        yield
    finally:
        await end(task)
