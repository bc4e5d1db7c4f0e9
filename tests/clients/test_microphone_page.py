"""What a phone does to the page, brought about in a desktop browser."""

import json
import re

import numpy as np
import pytest
import soundfile
import soxr
from playwright.sync_api import expect

from micpick_dsp.pcm import to_s16le
from pages import join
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
ORDER = """
window.asked = [];
const ask = MediaDevices.prototype.getUserMedia;
MediaDevices.prototype.getUserMedia = function (what) {
  asked.push("microphone");
  return ask.call(this, what);
};
WakeLock.prototype.request = async (what) => asked.push(what) && { release() {} };
"""
CALL = "context.resume = async () => {}; context.suspend()"
MUTE = """(value) => {
  Object.defineProperty(track, "muted", { value, configurable: true });
  track.dispatchEvent(new Event(value ? "mute" : "unmute"));
}"""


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
    expect(dashboard.get_by_text("phone: left")).to_be_visible()


@pytest.mark.parametrize("sockets_work", [True, False])
def test_no_word_is_lost_or_doubled_when_the_network_drops_and_the_guest_leaves(
    sockets_work, browse, server, room, tmp_path
):
    talk = soxr.resample(np.concatenate([np.zeros(8000), dry(0), dry(1)]), 16_000, 48_000)
    soundfile.write(path := tmp_path / "talk.wav", talk, 48_000)
    with Wifi(server.port, sockets_work) as wifi:
        flag = f"--use-file-for-fake-audio-capture={path}%noloop"
        join(page := browse(f"{wifi.url}/mic.html#room={room}", flag, script=REACH))
        until(lambda: server.metric("audio_seconds_total", room=room) >= 2)
        wifi.down()
        expect(page.get_by_role("status")).to_contain_text("Connecting")
        until(lambda: page.evaluate("context.currentTime") > 10)
        page.get_by_role("button", name="Leave").click()
        expect(page.get_by_role("status")).to_contain_text("Keep this page open")
        wifi.come_back_anew()  # else each of six kept connections would take its turn to time out
        expect(page.get_by_role("button", name="Join")).to_be_visible()
        until(lambda: server.health(room) == {"phone": "offline"}, 15)
    assert_heard(server.utterances(room), TEXTS[:2])


def test_the_screen_is_kept_on_before_the_microphone_is_asked_for_and_a_loss_is_shown(
    browse, server, room
):
    with Wifi(server.port) as wifi:
        join(page := browse(f"{wifi.url}/mic.html#room={room}", script=ORDER))
        assert page.evaluate("asked") == ["screen", "microphone"]
        wifi.down()
        expect(page.get_by_role("status")).to_contain_text("Connecting")
        page.get_by_role("button", name="Leave", exact=True).click()
        page.get_by_role("button", name="Leave without sending").click()
        expect(
            page.get_by_text(re.compile(r"\d+ s of what this device heard are lost"))
        ).to_be_visible()


def test_the_dashboard_shows_a_gap_among_the_lines(browse, server, room):
    first, second = to_s16le(dry(0)), to_s16le(dry(1))
    with server.socket(room, "audio", device="<b>phone", session="abcdefgh") as sender:
        sender.send(first)
        page = browse(f"{server.url}/#room={room}")
        expect(page.locator("#lines")).to_contain_text("darkness")
        sender.send(json.dumps({"type": "state", "offset": len(first) + 40 * 32_000}))
        sender.send(second)
    shown = [
        re.compile("darkness"),
        re.compile("Audio from <b>phone is missing for 40 s"),
        re.compile("despair"),
    ]
    expect(page.locator("#lines > li")).to_have_text(shown)
    page.reload()
    expect(page.locator("#lines > li")).to_have_text(shown)


def test_a_phone_is_shown_its_own_steps_to_install_the_authority(browse, launch):
    server = launch("--tls-self-signed", tls=False)
    agent = "Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) Safari/604.1"
    page = browse(f"{server.url}/mic.html", ignore_https_errors=True, user_agent=agent)
    page.get_by_text("Stop the browser's warnings").click()
    expect(page.get_by_text("Certificate Trust Settings")).to_be_visible()
    expect(page.get_by_text("Install anyway")).to_be_hidden()
    join(page)
