"""Jobs over NATS JetStream: a gateway's side, and a worker's.

A job's bytes go to the stream AUDIO in parts that fit the broker's payload limit. Then a ticket
goes to the work queue JOBS. A worker takes the ticket, fetches the parts, sends the result to the
gateway, and only once the gateway has confirmed it acknowledges the ticket and purges the parts.
"""

import asyncio
import logging
import ssl
import uuid
import zlib
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from micpick_server.config.service import Settings
from micpick_server.errors import InputError, MicpickError
from micpick_server.jobs.job import Job, Result
from micpick_server.workers.local import LocalWorkers

try:
    import nats
    from nats.aio.client import Client
    from nats.aio.msg import Msg
    from nats.errors import Error as NatsError
    from nats.errors import NoRespondersError
    from nats.js import JetStreamContext, api
    from nats.js.errors import APIError, NotFoundError
except ImportError:
    raise InputError("--nats needs the extra: pip install 'micpick[cluster]'") from None

log = logging.getLogger(__name__)

JOBS, AUDIO = "MICPICK_JOBS", "MICPICK_AUDIO"
_CONSUMER = "workers"
_ACK_WAIT_S = 5.0
_MOST_DELIVERIES = 20
_MAX_AGE_S = 600
_RETRY_S = 0.5
_CONNECT_S, _PING_S, _ANSWER_S = 10, 2, 2
_TROUBLE = (NatsError, OSError)

_Value = TypeVar("_Value")


async def _end(task: asyncio.Task[Any]) -> None:
    """The NATS client loses a cancellation that comes just as one of its steps ends."""
    while task.cancel():
        await asyncio.wait([task], timeout=0.1)


async def _within(patience_s: float, call: Coroutine[Any, Any, _Value]) -> _Value:
    task = asyncio.create_task(call)
    try:
        await asyncio.wait([task], timeout=patience_s)
    finally:
        await _end(task)
    if task.cancelled():
        raise TimeoutError(f"no answer within {patience_s} s")
    return task.result()


async def _connect(settings: Settings) -> Client:
    options = settings.nats
    assert options.url is not None

    async def complain(error: Exception) -> None:
        log.warning("NATS: %r", error)
        failures[:] = [error]

    failures: list[Exception] = []
    extra: dict[str, Any] = {}
    try:
        if options.ca or options.cert:
            extra["tls"] = ssl.create_default_context(cafile=options.ca)
            if options.cert:
                extra["tls"].load_cert_chain(options.cert, options.key)
        if options.credentials:
            extra["user_credentials"] = str(options.credentials)
        connecting = nats.connect(
            options.url.get_secret_value().split(","),
            max_reconnect_attempts=-1,
            reconnect_time_wait=_RETRY_S,
            ping_interval=_PING_S,
            max_outstanding_pings=2,
            pending_size=64 << 20,
            error_cb=complain,
            **extra,
        )
        client = await _within(_CONNECT_S, connecting)
        await _declare(client.jetstream(), options.replicas)
    except _TROUBLE as error:
        cause = failures[-1] if failures else error
        raise MicpickError(
            f"cannot use the NATS server, which needs JetStream on: {cause}"
        ) from error
    return client


async def _declare(stream: JetStreamContext, replicas: int) -> None:
    for name, subjects, retention in (
        (JOBS, "micpick.jobs", api.RetentionPolicy.WORK_QUEUE),
        (AUDIO, "micpick.audio.>", api.RetentionPolicy.LIMITS),
    ):
        # In memory: meeting audio stays off the broker's disk, and gateways resubmit after a loss.
        config = api.StreamConfig(
            name=name,
            subjects=[subjects],
            retention=retention,
            storage=api.StorageType.MEMORY,
            max_age=_MAX_AGE_S,
            num_replicas=replicas,
        )
        try:
            await stream.add_stream(config)
        except APIError:
            await _keep(stream, config)
    await stream.add_consumer(
        JOBS,
        durable_name=_CONSUMER,
        ack_wait=_ACK_WAIT_S,
        max_deliver=_MOST_DELIVERIES,
        max_ack_pending=-1,
    )


async def _keep(stream: JetStreamContext, wanted: api.StreamConfig) -> None:
    """A stream that exists with other settings. It gains replicas if it can, and loses none."""
    try:
        found = (await stream.stream_info(wanted.name or "")).config
    except NotFoundError:
        await stream.add_stream(wanted)  # for its error
        return
    if (found.num_replicas or 1) < (wanted.num_replicas or 1):
        with suppress(APIError):
            found = (
                await stream.update_stream(found.evolve(num_replicas=wanted.num_replicas))
            ).config
    if found.num_replicas != wanted.num_replicas:
        log.warning(
            "the stream %s stays at %s replicas, though nats.replicas is %s",
            *(wanted.name, found.num_replicas, wanted.num_replicas),
        )


class BrokerWorkers:
    """The gateway's side."""

    stoppable = False
    _client: Client

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._gateway = uuid.uuid4().hex
        self._waiting: dict[str, asyncio.Future[Result]] = {}

    @property
    def ready(self) -> bool:
        return hasattr(self, "_client") and self._client.is_connected

    @property
    def depth(self) -> int:
        return len(self._waiting)

    @property
    def idle(self) -> bool:
        return self.ready and self.depth < self._settings.workers

    async def start(self) -> None:
        self._client = await _connect(self._settings)
        await self._client.subscribe(f"micpick.results.{self._gateway}.*", cb=self._receive)

    async def _receive(self, message: Msg) -> None:
        future = self._waiting.get(message.subject.rpartition(".")[2])
        # A job that was delivered twice answers twice; the first answer counts.
        if future is not None and not future.done():
            future.set_result(Result.model_validate_json(zlib.decompress(message.data)))
        await message.respond(b"")

    async def run(self, job: Job) -> Result:
        name, data, stream = uuid.uuid4().hex, job.pack(), self._client.jetstream(timeout=_ANSWER_S)
        future = self._waiting[name] = asyncio.Future[Result]()
        ticket = None
        try:
            while not future.done():
                try:
                    if ticket is None or not await self._queued(stream, ticket):
                        ticket = None if future.done() else await self._submit(stream, name, data)
                except _TROUBLE as error:
                    log.warning("cannot queue a job (%r); trying again", error)
                    with suppress(*_TROUBLE):
                        await _declare(stream, self._settings.nats.replicas)
                await asyncio.wait([future], timeout=2 if ticket else _RETRY_S)
            return future.result()
        finally:
            del self._waiting[name]

    async def _queued(self, stream: JetStreamContext, ticket: tuple[int, bytes]) -> bool:
        try:
            return (await stream.get_msg(JOBS, ticket[0])).data == ticket[1]
        except NotFoundError:
            return False

    async def _submit(self, stream: JetStreamContext, name: str, data: bytes) -> tuple[int, bytes]:
        size, attempt = self._client.max_payload - 1024, uuid.uuid4().hex
        parts = range(0, len(data), size)
        for number, start in enumerate(parts):
            await stream.publish(f"micpick.audio.{attempt}.{number}", data[start : start + size])
        ticket = f"{self._gateway}.{name} {attempt} {len(parts)}".encode()
        return (await stream.publish("micpick.jobs", ticket)).seq, ticket

    async def stop(self) -> None:
        if hasattr(self, "_client"):
            await _close(self._client)


async def _close(client: Client) -> None:
    with suppress(*_TROUBLE):
        await _within(_ANSWER_S, client.close())


async def work(settings: Settings, stopping: asyncio.Event) -> None:
    """The worker's side: take jobs until `stopping` is set, and finish those in hand."""
    local = LocalWorkers(settings)
    try:
        await local.start()
        client = await _connect(settings)
        log.info("worker ready")
        await asyncio.gather(
            *(_take_jobs(client, local, settings, stopping) for _ in range(settings.workers))
        )
        await _close(client)
    finally:
        await local.stop()


async def _take_jobs(
    client: Client, local: LocalWorkers, settings: Settings, stopping: asyncio.Event
) -> None:
    stream = client.jetstream(timeout=_ANSWER_S)
    queue = await stream.pull_subscribe_bind(_CONSUMER, JOBS)
    while not stopping.is_set():
        try:
            for message in await queue.fetch(1, timeout=1):
                await _do(client, stream, local, message)
        except TimeoutError:
            continue
        except _TROUBLE as error:
            log.warning("cannot take jobs (%r); trying again", error)
            await asyncio.sleep(_RETRY_S)
            with suppress(*_TROUBLE):
                await _declare(stream, settings.nats.replicas)


async def _do(client: Client, stream: JetStreamContext, local: LocalWorkers, message: Msg) -> None:
    address, attempt, count = message.data.decode().split()
    # With its audio gone the job is done or expired. With its gateway gone nobody wants it.
    with suppress(NotFoundError, NoRespondersError):
        async with _in_progress(message):
            parts = [
                await stream.get_last_msg(AUDIO, f"micpick.audio.{attempt}.{n}")
                for n in range(int(count))
            ]
            log.info("job taken (delivery %d)", message.metadata.num_delivered)
            result = await local.run_packed(lambda: b"".join(part.data or b"" for part in parts))
            answer = zlib.compress(result.model_dump_json().encode())
            # A frozen gateway must not hold a worker. One that missed this submits the job again.
            with suppress(TimeoutError):
                await client.request(f"micpick.results.{address}", answer, timeout=_ANSWER_S)
    await stream.purge_stream(AUDIO, subject=f"micpick.audio.{attempt}.*")
    await message.ack()


@asynccontextmanager
async def _in_progress(message: Msg) -> AsyncIterator[None]:
    async def reassure() -> None:
        while True:
            await asyncio.sleep(_ACK_WAIT_S / 3)
            with suppress(*_TROUBLE):
                await message.in_progress()

    task = asyncio.create_task(reassure())
    try:
        yield
    finally:
        await _end(task)
