import asyncio
import signal
from contextlib import suppress

import httpx
import nats
import numpy as np
import psutil
import pytest
from websockets.exceptions import ConnectionClosed

from micpick_dsp.pcm import to_s16le
from micpick_server.api.tls import OwnCertificate
from micpick_server.config.service import Settings
from micpick_server.errors import MicpickError
from micpick_server.workers.broker import BrokerWorkers
from programs import PATIENCE_S, Program, micpick, receive, until
from support import SHOUTED, TEXTS, assert_heard, dry, interrupted, scene


def start_worker(launch, url, env=None):
    worker = launch(["worker", "--nats", url], kind=Program, env=env)
    worker.logged("worker ready")
    return worker


def turn(number):
    edges = (0, 88_000, 158_400, None)
    audio = scene()[:, edges[number] : edges[number + 1]]
    return to_s16le(np.hstack([audio, scene()[:, :12_800]]))


def test_a_room_outlives_a_worker_the_broker_and_its_gateway(launch, broker, database_url):
    config = {"database_url": database_url, "lease_s": 3, "defaults": {"partials": False}}
    owner, other = (launch("--nats", broker.url, config=config) for _ in range(2))
    doomed, announced = start_worker(launch, broker.url), []
    with owner.socket("r", "audio", channels=4) as sender, other.socket("r", "events") as events:
        (decoder,) = doomed.children()
        decoder.suspend()
        sender.send(turn(0))
        doomed.logged("job taken")
        doomed.process.send_signal(signal.SIGSTOP)
        survivor = start_worker(launch, broker.url)
        doomed.stop(signal.SIGKILL)
        decoder.kill()
        announced.append(receive(events, "utterance"))
        assert "delivery 2" in survivor.log

        survivor.process.send_signal(signal.SIGSTOP)
        sender.send(turn(1))
        until(lambda: "micpick_queue_depth 1.0" in owner.http.get("/metrics").text)
        broker.kill()
        until(lambda: owner.http.get("/readyz").status_code == 503)
        broker.start()
        survivor.process.send_signal(signal.SIGCONT)
        announced.append(receive(events, "utterance"))
        assert other.get("r", "ranking")["channel"] == "2"
        assert other.http.patch("/v1/rooms/r/channels/4", json={"label": "Wall"}).status_code == 200
        other.http.patch("/v1/rooms/r/speakers/S1", json={"name": "Reader"})
        announced = [utterance | {"speaker_name": "Reader"} for utterance in announced]

        owner.stop(signal.SIGKILL)
        with pytest.raises(ConnectionClosed, match="1012"):
            receive(events, "never")
    with other.socket("r", "events", after=announced[-1]["seq"]) as events:
        stored = other.send("r", turn(2), channels=4)
        announced.append(receive(events, "utterance"))
    assert_heard(stored)
    assert [utterance | {"type": "utterance"} for utterance in stored] == announced
    assert other.speakers("r") == ["Reader"] * 3
    assert other.get("r", "channels")["channels"][3]["label"] == "Wall"
    until(lambda: httpx.get(f"http://127.0.0.1:{broker.monitor}/jsz").json()["messages"] == 0)
    assert all("broker-secret" not in program.log for program in (owner, other, survivor))


def test_a_gateway_that_wakes_after_losing_its_room_writes_nothing(launch, broker, database_url):
    config = {"database_url": database_url, "lease_s": 2}
    sleeper, other = (launch("--nats", broker.url, config=config) for _ in range(2))
    with sleeper.socket("frozen", "audio") as sender:
        receive(sender, "ready")
        sleeper.process.send_signal(signal.SIGSTOP)
        with other.socket("frozen", "events", after=0) as events:
            meeting = other.http.post("/v1/rooms/frozen/meetings").json()
            sender.send(bytes(32_000))
            sleeper.process.send_signal(signal.SIGCONT)
            with pytest.raises(ConnectionClosed, match="reconnect"):
                receive(sender, "never")
            assert receive(events, "meeting")["meeting"] == meeting
    assert sleeper.get("frozen", "meetings")["meetings"] == [meeting]


def test_a_job_over_the_payload_limit_travels_over_tls(launch, broker, tmp_path):
    OwnCertificate(tmp_path, [])
    cert, both = tmp_path / "tls-cert.pem", tmp_path / "tls-server.pem"
    broker.kill()
    broker.start("--tls", "--tlscert", both, "--tlskey", both)
    url, trust = broker.url.replace("nats:", "tls:"), {"MICPICK_NATS__CA": str(cert)}
    gateway = launch(
        "--nats",
        url,
        "--selector",
        "entropy",
        config={"defaults": {"split_turns": False}},
        env=trust,
    )
    start_worker(launch, url, trust)
    (utterance,) = gateway.send("r", scene(3, pause_s=-0.3))
    assert (utterance["end"] - utterance["start"]) * 16_000 * 4 * 4 > 2 << 20
    assert_heard([utterance], [" ".join(TEXTS)])
    refused = micpick(
        "serve",
        "--port",
        0,
        "--data-dir",
        tmp_path,
        "--nats",
        url.replace("secret", "guess"),
        env=trust,
        ok=False,
    )
    assert "Authorization" in refused.stderr


async def test_a_refused_login_ends_in_time_though_a_cancellation_is_lost(broker, monkeypatch):
    """The client loses one now and then; here it always loses the first."""
    connect = nats.NATS.connect

    async def deaf_once(*args, **options):
        with suppress(asyncio.CancelledError):
            await connect(*args, **options)
        await connect(*args, **options)

    monkeypatch.setattr(nats.NATS, "connect", deaf_once)
    monkeypatch.setattr("micpick_server.workers.queues._CONNECT_S", 1)
    workers = BrokerWorkers(Settings(nats={"url": broker.url.replace("secret", "guess")}))
    with pytest.raises(MicpickError, match="Authorization"):
        await asyncio.wait_for(asyncio.shield(workers.start()), PATIENCE_S)


async def test_a_reset_after_a_refused_login_does_not_hide_it(broker, monkeypatch):
    connect = nats.NATS.connect

    async def reset_at_last(*args, **options):
        try:
            await connect(*args, **options)
        finally:
            await options["error_cb"](ConnectionResetError("reset by peer"))

    monkeypatch.setattr(nats.NATS, "connect", reset_at_last)
    monkeypatch.setattr("micpick_server.workers.queues._CONNECT_S", 1)
    workers = BrokerWorkers(Settings(nats={"url": broker.url.replace("secret", "guess")}))
    with pytest.raises(MicpickError, match=r"Authorization.*reset by peer|reset by peer.*Authoriz"):
        await workers.start()


async def test_a_login_that_is_given_up_leaves_no_connection(broker, monkeypatch):
    monkeypatch.setattr("micpick_server.workers.queues._CONNECT_S", 0.5)
    broker.process.send_signal(signal.SIGSTOP)
    with pytest.raises(MicpickError, match="no answer"):
        await BrokerWorkers(Settings(nats={"url": broker.url})).start()
    assert not [c for c in psutil.Process().net_connections() if broker.port in c.raddr]


def test_talk_that_overlaps_is_separated_by_a_worker(launch, broker):
    gateway = launch("--nats", broker.url)
    start_worker(launch, broker.url)
    heard = gateway.send("r", interrupted())
    assert_heard(heard, TEXTS[:2])
    assert [(u["channel"], u["applied"]) for u in heard] == [(n, ["separation"]) for n in "12"]


def test_revising_has_its_own_queue_and_a_result_may_be_large(launch, broker, endpoint):
    """Twenty-five seconds of enhanced audio are more than one message takes."""
    endpoint.answer = " ".join(SHOUTED[1:2] * 7)
    endpoint.open.clear()
    config = {
        "defaults": {"split_turns": False, "hang_over_s": 2, "longest_s": 30, "enhance": "notch"}
    }
    gateway = launch("--nats", broker.url, "--reviser", endpoint.url, config=config)
    start_worker(launch, broker.url)
    with gateway.socket("r", "events") as events:
        (line,) = gateway.send("r", np.tile(dry()[None, 4000:-4000], 7))
        until(lambda: endpoint.forms)
        assert_heard(gateway.send("other", scene(1)), TEXTS[:1])  # the one worker is at the window
        endpoint.open.set()
        revision = receive(events, "revision", utterance=line["id"])
    assert revision["text"] == endpoint.answer
