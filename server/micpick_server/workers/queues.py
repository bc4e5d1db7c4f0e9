"""Jobs over NATS JetStream: the streams, and what both sides need to use them.

A job's bytes go to the stream AUDIO in parts that fit the broker's payload limit. Then a ticket
goes to the work queue of its priority. A worker takes the ticket, fetches the parts, sends the
result to the gateway, and only once that has confirmed it acknowledges the ticket and purges them.

The streams are in memory, so that audio never reaches the broker's disk. After a broker's restart,
gateways submit again what they still wait for.
"""

import asyncio
import logging
import ssl
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from micpick_server.config.service import Nats, Settings
from micpick_server.errors import InputError, MicpickError
from micpick_server.jobs.job import Priority

try:
    from nats.aio.client import Client
    from nats.aio.msg import Msg
    from nats.errors import Error as NatsError
    from nats.errors import NoRespondersError
    from nats.js import JetStreamContext, api
    from nats.js.errors import APIError, NotFoundError
except ImportError:
    raise InputError("--nats needs the extra: pip install 'micpick[cluster]'") from None

log = logging.getLogger(__name__)

__all__ = ["Client", "JetStreamContext", "Msg", "NoRespondersError", "NotFoundError"]

AUDIO = "MICPICK_AUDIO"
QUEUES = {
    Priority.LIVE: ("MICPICK_JOBS", "micpick.jobs"),
    Priority.UPLOAD: ("MICPICK_UPLOADS", "micpick.uploads"),
    Priority.REVISION: ("MICPICK_REVISIONS", "micpick.revisions"),
}
"""The stream and the subject of each."""
CONSUMER = "workers"
# A job goes to another worker once its own has been silent for so long. Less has jobs done twice
# after a hiccup; more delays the text of a worker that has died.
ACK_WAIT_S = 5.0
_MOST_DELIVERIES = 20  # outlasts a run of restarts, yet no job goes round for ever
_MAX_AGE_S = 600  # frees the memory of jobs that nobody took. Less drops those of a long queue
RETRY_S = 0.5  # less hammers a broker that is down, and more delays text once it is back
# A frozen server is given up for the next after two unanswered pings, in 6 s. With shorter times,
# one that is only busy would be taken for dead.
_CONNECT_S, _PING_S, ANSWER_S = 10, 2, 2
TROUBLE = (NatsError, OSError)

_Value = TypeVar("_Value")


async def end(task: asyncio.Task[Any]) -> None:
    """The NATS client loses a cancellation that comes just as one of its steps ends."""
    while task.cancel():
        await asyncio.wait([task], timeout=0.1)


@contextmanager
def only_our_cancellations() -> Iterator[None]:
    """The client cancels its own waits at a disconnect, and may let that out, to the wrong call.

    It is then a TimeoutError, like any other call that got no answer.
    """
    try:
        yield
    except asyncio.CancelledError as error:
        if (task := asyncio.current_task()) is None or task.cancelling():
            raise
        raise TimeoutError("the connection was lost") from error


async def within(patience_s: float, call: Coroutine[Any, Any, _Value]) -> _Value:
    task = asyncio.create_task(call)
    try:
        await asyncio.wait([task], timeout=patience_s)
    finally:
        await end(task)
    if task.cancelled():
        raise TimeoutError(f"no answer within {patience_s} s")
    return task.result()


def login(options: Nats) -> dict[str, Any]:
    """For the client's `connect`."""
    extra: dict[str, Any] = {}
    if options.ca or options.cert:
        extra["tls"] = ssl.create_default_context(cafile=options.ca)
        if options.cert:
            extra["tls"].load_cert_chain(options.cert, options.key)
    if options.credentials:
        extra["user_credentials"] = str(options.credentials)
    return extra


async def connect(settings: Settings) -> Client:
    options = settings.nats
    assert options.url is not None

    async def complain(error: Exception) -> None:
        log.warning("NATS: %r", error)
        failures[type(error)] = error

    # The latest of each kind: a reset that follows a refusal must not hide it.
    failures: dict[type, Exception] = {}
    client = Client()
    try:
        connecting = client.connect(
            options.url.get_secret_value().split(","),
            max_reconnect_attempts=-1,
            reconnect_time_wait=RETRY_S,  # type: ignore[arg-type]  # it is passed to sleep
            ping_interval=_PING_S,
            max_outstanding_pings=2,
            pending_size=64 << 20,
            error_cb=complain,
            **login(options),
        )
        await within(_CONNECT_S, connecting)
        await declare(client.jetstream(), options.replicas)
    except TROUBLE as error:
        await close(client)
        cause = "; ".join(filter(None, map(str, failures.values()))) or error
        raise MicpickError(
            f"cannot use the NATS server, which needs JetStream on: {cause}"
        ) from error
    return client


async def declare(stream: JetStreamContext, replicas: int) -> None:
    for name, subjects, retention in (
        *((*queue, api.RetentionPolicy.WORK_QUEUE) for queue in QUEUES.values()),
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
    for name, _ in QUEUES.values():
        await stream.add_consumer(
            name,
            durable_name=CONSUMER,
            ack_wait=ACK_WAIT_S,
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


async def close(client: Client) -> None:
    with suppress(*TROUBLE):
        await within(ANSWER_S, client.close())


def parts_of(client: Client, data: bytes) -> list[bytes]:
    size = client.max_payload - 1024
    return [data[start : start + size] for start in range(0, len(data), size)]
