"""Beside a service that is running."""

import numpy as np

from destinations import Inbox
from micpick_dsp.pcm import to_s16le
from micpick_server.checks import installation, running
from micpick_server.checks.installation import Listening, check_all
from micpick_server.config.load import load_settings
from programs import PATIENCE_S, until
from support import scene


def test_a_running_service_tells_of_its_microphones_and_its_webhooks(launch, monkeypatch):
    monkeypatch.setattr(installation, "check_models", lambda _: [])
    monkeypatch.setattr(running, "ANSWER_S", PATIENCE_S)
    laptop, phone, tablet, wall = scene()
    audio = np.array([laptop, np.clip(phone * 20, -1, 1), tablet, 0 * wall])

    def checked(while_listening=lambda: None, **flags):
        def progress(*_):
            while_listening()
            return id

        own = {"port": server.port, "data_dir": server.folder / "data"}
        settings = load_settings(server.folder / "config.yaml", own | flags)
        found = check_all(settings, "them", Listening([], None, 0.1, progress))
        return {each.subject: each for each in found if each.grade != "note"}

    def talk():
        for piece in np.array_split(audio, 15, axis=1):
            sender.send(to_s16le(piece))
        until(lambda: len(server.utterances("hall")) == 3)
        until(lambda: server.http.get("/v1/health").json()["status"] == "degraded")

    with Inbox() as inbox:
        inbox.answer = 401
        # The sender stays, and must not count as gone once it has no more to send.
        config = {"token": "a-long-token", "stall_s": 60, "webhooks": [inbox.settings]}
        server = launch(config=config, token="a-long-token")
        with server.socket("hall", "audio", channels=4) as sender:
            until(lambda: server.http.get("/v1/rooms/hall/channels").json().get("channels"))
            found = checked(talk)
            silent, barred = checked(), checked(token="another-token")
            elsewhere = checked(data_dir=server.folder)
    heard = [each.condition for each in found.values() if each.room == "hall"]
    assert heard == ["good", "clipping", "good", "dead"]
    port = f"port {server.port}"
    assert (found[port].grade, found["store"].grade) == ("ok", "ok")
    assert "401" in found["webhook 1"].text
    assert silent["microphones"].condition == "no-talk"
    assert "MICPICK_TOKEN" in barred["microphones"].text
    assert "another data folder" in elsewhere[port].text
