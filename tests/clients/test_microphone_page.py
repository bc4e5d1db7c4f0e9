"""What a phone does to the page, brought about in a desktop browser."""

import re

import numpy as np
import pytest
import soundfile
import soxr
from playwright.sync_api import expect

from programs import until
from support import TEXTS, assert_heard, dry
from wifi import Wifi

# Keeps the page's audio context and track where a test can reach them.
REACH = """
const source = AudioContext.prototype.createMediaStreamSource;
AudioContext.prototype.createMediaStreamSource = function (stream) {
  Object.assign(window, { context: this, track: stream.getTracks()[0] });
  return source.call(this, stream);
};
"""
CALL = "context.resume = async () => {}; context.suspend()"
MUTE = """(value) => {
  Object.defineProperty(track, "muted", { value, configurable: true });
  track.dispatchEvent(new Event(value ? "mute" : "unmute"));
}"""


def join(page):
    page.get_by_label("What to call this device").fill("phone")
    page.get_by_role("button", name="Join").click()
    expect(page.get_by_text("You are being recorded")).to_be_visible()


@pytest.mark.parametrize("browser_name", ["chromium", "firefox"])
def test_the_page_and_the_dashboard_say_when_the_microphone_is_taken(
    browse, server, room, sound, monkeypatch
):
    monkeypatch.setenv("PULSE_SERVER", sound.env["PULSE_SERVER"])  # Firefox's clock is its output
    page = browse(f"{server.url}/mic.html#room={room}", script=REACH)
    dashboard = browse(f"{server.url}/#room={room}")
    join(page)
    until(lambda: server.get(room, "channels")["channels"][0]["level_db"] > -100)
    for take, give_back in (
        (lambda: page.evaluate(CALL), lambda: page.evaluate("delete context.resume")),
        (lambda: page.evaluate(MUTE, True), lambda: page.evaluate(MUTE, False)),
    ):
        take()
        expect(page.get_by_role("status")).to_contain_text("Not recording")
        expect(dashboard.get_by_text("phone: interrupted")).to_be_visible()
        give_back()
        expect(page.get_by_text("You are being recorded")).to_be_visible()
        expect(dashboard.get_by_text("phone: interrupted")).to_be_hidden()
    page.get_by_role("button", name="Leave").click()
    expect(dashboard.get_by_text("phone: offline")).to_be_visible()


@pytest.mark.parametrize("sockets_work", [True, False])
def test_no_word_is_lost_or_doubled_when_the_network_drops(
    sockets_work, browse, server, room, tmp_path
):
    talk = soxr.resample(np.concatenate([np.zeros(8000), dry(0), dry(1)]), 16_000, 48_000)
    soundfile.write(path := tmp_path / "talk.wav", talk, 48_000)
    with Wifi(server.port, sockets_work) as wifi:
        flag = f"--use-file-for-fake-audio-capture={path}%noloop"
        join(page := browse(f"{wifi.url}/mic.html#room={room}", flag))
        heard = rf'audio_seconds_total\{{room="{re.escape(room)}"\}} [2-9]'
        until(lambda: re.search(heard, server.http.get("/metrics").text))
        wifi.down()
        expect(page.get_by_role("status")).to_contain_text("Connecting")
        wifi.up = True
        until(lambda: "despair" in server.http.get(f"/v1/rooms/{room}/transcript").text)
        page.get_by_role("button", name="Leave").click()
        until(lambda: server.health(room) == {"phone": "offline"}, 15)
    assert_heard(server.utterances(room), TEXTS[:2])


def test_a_phone_is_shown_its_own_steps_to_install_the_authority(browse, launch):
    server = launch("--tls-self-signed", tls=False)
    agent = "Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) Safari/604.1"
    page = browse(f"{server.url}/mic.html", ignore_https_errors=True, user_agent=agent)
    page.get_by_text("Stop the browser's warnings").click()
    expect(page.get_by_text("Certificate Trust Settings")).to_be_visible()
    expect(page.get_by_text("Install anyway")).to_be_hidden()
    join(page)
