"""The real service, with a broker and a receiver."""

import json
import signal

from destinations import PASSWORD, SECRET
from programs import until
from support import dry


def test_after_kill_9_the_broker_has_the_will_and_a_receiver_that_was_down_misses_nothing(
    launch, inbox, mosquitto
):
    inbox.stop()
    listener, hook = mosquitto.listen(), inbox.settings | {"name": "crm"}
    config = {"mqtt": {"url": mosquitto.url}, "webhooks": [hook]}
    server = launch(config=config | {"token": "a" * 20}, token="a" * 20)

    def fails(kind, name):
        until(lambda: server.http.get("/healthz").json().get("failing") == [kind])
        health = server.http.get("/v1/health")
        assert health.json()["status"] == "degraded"
        assert server.metric("destination_failing", kind=kind, destination=name) == 1
        server.logged("fails: the .* refuses the connection")
        shown = health.text + server.http.get("/metrics").text + server.log
        assert [each for each in (PASSWORD, SECRET, "path-secret") if each in shown] == []

    assert server.http.get("/healthz").json() == {"status": "ok"}
    assert server.http.get("/v1/health", headers={"Authorization": ""}).status_code == 401
    (first,) = server.send("r", dry()[None])
    published = until(lambda: listener.payloads("micpick/r/utterance"))
    assert json.loads(published[0]) == first | {"type": "utterance"}
    fails("webhook", "crm")
    until(lambda: server.metric("destination_backlog", kind="webhook", destination="crm") == 1)
    until(lambda: listener.retained.get("micpick/r/status") == "online")
    server.stop(signal.SIGKILL)
    until(lambda: listener.retained["micpick/r/status"] == "offline")

    mosquitto.kill()
    inbox.start()
    server.start()
    assert until(lambda: inbox.events) == [first | {"type": "utterance"}]
    server.http.patch(f"/v1/rooms/r/utterances/{first['id']}", json={"text": "Mended."})
    assert until(lambda: inbox.events[1:])[0]["text"] == "Mended."
    fails("mqtt", "broker")
    assert server.stop() == 0
    assert b"path-secret" not in server.stored_bytes()
