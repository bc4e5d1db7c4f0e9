"""One day of a room, speeded up. At each step the API, the metrics, the log and the pages agree."""

import re
import signal
import threading
import time
from datetime import UTC, datetime

import numpy as np
from playwright.sync_api import expect

from micpick_client import Client
from micpick_dsp.pcm import to_s16le
from pages import answer, join
from programs import until
from support import TEXTS, assert_heard, scene
from wifi import Wifi

ROOM, PIECE = "board", 1600
NOT_LISTENING = {
    "no meeting": ("Not listening until a meeting starts", "Waiting for a meeting"),
    "paused": ("Paused: not listening", "Paused: not recording"),
}


class Device(threading.Thread):
    """Sends one row of the scene when there is talk, and faint noise or hum between."""

    def __init__(self, url, name, row):
        super().__init__(daemon=True)
        self.url, self.name, self.row = url, name, row
        self.talk, self.humming, self.on = np.zeros(0), False, True
        self.start()

    def run(self):
        rng, due = np.random.default_rng(self.row), time.monotonic()
        hum = 0.1 * np.sin(2 * np.pi * 50 * np.arange(PIECE) / 16_000)
        with (
            Client(self.url) as client,
            client.microphone(ROOM, self.name, live=True, wait=True) as microphone,
        ):
            while self.on:
                piece = rng.normal(0, 2e-4, PIECE) + hum * self.humming
                talk, self.talk = self.talk[:PIECE], self.talk[PIECE:]
                piece[: len(talk)] += talk
                microphone.send(to_s16le(piece))
                time.sleep(max((due := due + PIECE / 16_000) - time.monotonic(), 0))

    def leave(self):
        self.on = False
        self.join()


class Day:
    def __init__(self, server, client, dashboard, captions):
        self.server, self.client, self.dashboard, self.captions = (
            server,
            client,
            dashboard,
            captions,
        )
        self.guest, self.devices, self.log, self._read = None, [], "", 0

    def talk(self, turns):
        for device in self.devices:
            device.talk = scene(turns)[device.row]
        until(lambda: not any(len(device.talk) for device in self.devices))

    def logged(self, *messages):
        """Since the last step, each with its time and its room."""
        lines = [rf"(?m)^\d{{4}}-\S+ \S+ [A-Z]+ room '{ROOM}': {each}" for each in messages]
        until(lambda: all(re.search(line, self.server.log[self._read :]) for line in lines))
        self._read = len(self.server.log)

    def power_cut(self):
        self.server.stop(signal.SIGKILL)
        self.log, self._read = self.log + self.server.log, 0

    def channels_are(self, **wanted):
        def listed():
            return {c.name: "left" if c.left else c.health for c in self.client.channels(ROOM)}

        def counted(name):
            return self.server.metric(
                "channel_health", room=ROOM, channel=name, health=wanted[name]
            )

        def ranked(rank):
            return rank.health == wanted.get(rank.channel, "left").replace("left", "offline")

        # All at once, since a fault is found anew in audio that is sent again after a restart.
        until(
            lambda: (
                listed() == wanted
                and all(map(counted, wanted))
                and all(map(ranked, self.client.ranking(ROOM).ranking))
            )
        )
        expect(self.dashboard.locator("#microphones li")).to_have_count(len(wanted))
        for name, health in wanted.items():
            row = self.dashboard.locator(f"#microphones [data-channel={name}]")
            shown = "offline|unreachable" if health == "offline" else health
            expect(row).to_have_attribute("data-state", re.compile(f"^({shown})$"))
        online = sum(health not in ("offline", "left") for health in wanted.values())
        expect(self.dashboard.locator("#microphone-count")).to_have_text(f"{online} online")

    def listens(self, why_not=None):
        banner, guest = NOT_LISTENING.get(why_not, ("", "You are being recorded"))
        for page in (self.dashboard, self.captions):
            expect(page.locator(".not-listening")).to_have_text(banner)
        if self.guest:
            expect(self.guest.locator("#state strong")).to_have_text(guest)
        wanted = why_not is None, why_not == "paused"
        until(lambda: (s := self.client.listening(ROOM)) and (s.listening, s.paused) == wanted)
        assert tuple(self.server.metric(n, room=ROOM) for n in ("listening", "paused")) == wanted

    def lines_are(self, texts):
        until(lambda: len(self.server.utterances(ROOM)) == len(texts))
        if texts:
            assert_heard(self.server.utterances(ROOM), texts)
        expect(self.dashboard.locator("#lines .line")).to_have_count(len(texts))


def test_a_day(launch, browse):
    # Each talk is to be one line, wherever the clock puts it. The scene's noise starts with the
    # talk, and two microphones would now and then take that for a talker.
    server = launch(config={"rooms": {ROOM: {"listen": "meetings", "split_turns": False}}})
    page, captions = (browse(f"{server.url}/{each}#room={ROOM}") for each in ("", "captions.html"))
    with Client(server.url) as client, Wifi(server.port) as wifi:
        day = Day(server, client, page, captions)
        wall, desk = day.devices = Device(wifi.url, "wall", 3), Device(server.url, "desk", 0)
        day.channels_are(wall="ok", desk="ok")
        day.logged("channel 'wall' has joined", "channel 'desk' has joined")

        # Small talk before the meeting is ranked, and not written.
        day.listens("no meeting")
        day.talk(1)
        until(lambda: client.ranking(ROOM).channel == "desk")
        assert client.ranking(ROOM).utterance is None
        day.lines_are([])

        page.get_by_role("button", name="Start meeting").click()
        answer(page, "Morning")
        day.listens()
        day.logged(r"meeting \w+ is started", "listening")
        page.get_by_role("button", name="Pin wall").click()
        day.logged("channel 'wall' is set to pinned=True")
        day.talk(1)
        day.lines_are(TEXTS[:1])
        page.locator("#lines .line").click()
        expect(page.locator("#why-controls")).to_contain_text("wall was pinned, so it won")
        expect(page.locator("#coverage-channels li").first).to_contain_text("wallwon 100%")
        assert client.ranking_summary(ROOM).channels[0].channel == "wall"
        assert client.ranking(ROOM).utterance == client.utterances(ROOM)[0].id
        client.control_channel(ROOM, "wall", pinned=False, label="Wall")

        # A guest comes and goes during a break.
        page.get_by_role("button", name="Pause").click()
        day.listens("paused")
        day.guest = browse(f"{server.url}/mic.html#room={ROOM}")
        join(day.guest, "guest", "Paused: not recording")
        until(lambda: "guest" in server.health(ROOM))
        day.listens("paused")
        day.guest.get_by_role("button", name="Leave", exact=True).click()
        day.guest = None
        day.channels_are(wall="ok", desk="ok", guest="left")
        day.logged("not listening: paused", "channel 'guest' has left")

        # One microphone hums, and the other loses its network.
        desk.humming = True
        day.talk(1)
        day.channels_are(wall="ok", desk="hum", guest="left")
        wifi.down()
        day.channels_are(wall="offline", desk="hum", guest="left")
        day.logged("channel 'desk' has a fault: hum", "channel 'wall' is offline")
        desk.humming = False
        regretted = datetime.now(UTC)  # well before the next line, which begins with a pre-roll

        # The power is cut. The senders are up first, and the wall's network is still down.
        day.power_cut()
        expect(page.locator("#microphone-count")).to_have_text("not known")
        expect(page.locator(".on-air:visible, .not-listening:visible")).to_have_count(0)
        server.start()
        day.logged("it was not shut down", "not listening: paused", "channel 'desk' is back")
        day.listens("paused")
        expect(page.locator("[data-channel=wall] .health")).to_contain_text(
            re.compile(r"Wall: \w+ since \d")
        )
        assert server.metric("channel_health", room=ROOM, channel="wall", health="offline") == 1
        wifi.up = True
        day.channels_are(wall="ok", desk="ok", guest="left")
        day.logged("channel 'wall' is back")

        page.get_by_role("button", name="Resume").click()
        day.listens()
        day.talk(1)
        day.lines_are(TEXTS[:1] * 2)
        page.locator("#more summary").click()
        page.get_by_role("button", name="Delete a span of time").click()
        since = page.get_by_label("From").last
        since.fill(re.sub(":00$", "", f"{regretted.astimezone():%Y-%m-%dT%H:%M:%S}"))
        expect(page.locator("#span-count")).to_have_text("It has 1 line.")
        page.locator("#delete-span .primary").click()
        day.lines_are(TEXTS[:1])
        expect(captions.locator("#rows")).not_to_contain_text("darkness")
        day.logged("1 lines are deleted")

        page.get_by_role("button", name="End meeting").click()
        day.listens("no meeting")
        day.logged(r"meeting \w+ is ended", "not listening until a meeting starts")
        page.get_by_role("button", name="Forget guest").click()
        page.locator("#ask .primary").click()
        for device in (wall, desk):
            device.leave()
        day.channels_are(wall="left", desk="left")
        day.logged("channel 'guest' is forgotten", "channel 'wall' has left")
    assert not re.search("season|darkness|Morning", day.log + server.log)
