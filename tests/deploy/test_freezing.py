"""Parts that stop without dying. Their sockets stay open, and the kernel answers for them."""

import signal
from contextlib import contextmanager, suppress

import psutil
import psycopg
import pytest
from websockets.exceptions import ConnectionClosed

from micpick_dsp.pcm import to_s16le
from programs import Program, receive, until
from support import TEXTS, assert_heard, dry


def send(number, processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


@contextmanager
def frozen(pid):
    """With its children."""
    send(signal.SIGSTOP, [parent := psutil.Process(pid)])
    send(signal.SIGSTOP, children := parent.children())
    try:
        yield
    finally:
        send(signal.SIGCONT, [*children, parent])


def postgres(url):
    with psycopg.connect(url) as connection:
        return psutil.Process(connection.info.backend_pid).ppid()


def test_a_room_carries_on_while_the_database_is_frozen_and_then_its_gateway(launch, database_url):
    config = {"database_url": database_url, "lease_s": 3, "defaults": {"partials": False}}
    owner, other = (launch(config=config) for _ in range(2))
    owner.http.post("/v1/rooms/ice/meetings")
    with other.socket("ice", "events") as events:
        assert events.response.headers["x-micpick-seq"] == "1"
        owner.send("ice", dry(0)[None])
        with frozen(postgres(database_url)):
            with pytest.raises(ConnectionClosed, match="not saved"):
                owner.send("ice", dry(1)[None])
            during = owner.utterances("ice")
            receive(events, "notice", code="store-failed")
            assert_heard(during, TEXTS[:2])
            assert other.utterances("ice") == during
            assert len(other.get("ice", "meetings")["meetings"]) == 1
            with owner.socket("ice", "events", after=0) as replayed:
                assert receive(replayed, "utterance")["id"] == during[0]["id"]
        # Its lease has run out meanwhile, and yet it keeps the room.
        until(
            lambda: (
                other.get("ice", "channels")
                and 'store_failing{room="ice"} 0' in owner.http.get("/metrics").text
            )
        )
        receive(events, "notice", code="store-recovered")

        with frozen(owner.process.pid):
            assert other.utterances("ice") == during
            with pytest.raises(ConnectionClosed, match="1012"):
                receive(events, "never")
            assert_heard(other.send("ice", dry(2)[None]))


def test_jobs_outlast_a_frozen_broker_and_a_frozen_decoder(launch, broker):
    gateway = launch("--nats", broker.url, config={"defaults": {"partials": False}})
    worker = launch(
        ["worker", "--nats", broker.url], kind=Program, env={"MICPICK_NATS__REPLICAS": "3"}
    )
    worker.logged("worker ready")
    worker.children()[0].send_signal(signal.SIGSTOP)
    with gateway.socket("r", "audio") as sender:
        sender.send(to_s16le(dry()) + bytes(32_000))
        worker.logged("job taken")
        with frozen(broker.process.pid):
            until(lambda: gateway.http.get("/readyz").status_code == 503, 30)
        sender.send('{"type": "end"}')
        receive(sender, "done")
    assert_heard(gateway.utterances("r"), TEXTS[1:2])
    assert "stood still" in worker.log
