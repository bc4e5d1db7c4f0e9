"""Every page says what is so, and what to do next: to guests, and to readers."""

import json
import re

import pytest
from playwright.sync_api import expect

from pages import answer, join
from programs import until
from support import dry
from wifi import Wifi

ADMIN, READER = "admin-secret", "reader-secret"
# The test answers in the place of the guest and their device.
PROMPT = """
const ask = MediaDevices.prototype.getUserMedia;
MediaDevices.prototype.getUserMedia = function (what) {
  return new Promise((resolve, reject) => {
    window.allow = async () => resolve((window.stream = await ask.call(this, what)));
    window.fail = (name) => reject(new DOMException("", name));
  });
};
"""


def test_two_guests_of_one_name_are_muted_reload_and_are_cut_off(browse, server, room):
    dashboard = browse(f"{server.url}/#room={room}")
    with Wifi(server.port) as wifi:
        first, second = (browse(f"{wifi.url}/mic.html#room={room}") for _ in range(2))
        for name, why in (("  ", "Type a name"), ("..", "cannot be called '..'")):
            join(first, name, "Not recording")
            expect(first.locator("#problem")).to_contain_text(why)
        for page in (first, second):
            join(page, "i/Phone")
        expect(second.locator("#renamed")).to_contain_text("this one is “i/Phone (2)”")
        expect(dashboard.locator("#microphone-count")).to_have_text("2 online")

        dashboard.get_by_role("button", name="Mute i/Phone (2)").click()
        expect(second.locator("#state strong")).to_have_text("Muted by the host")
        wifi.down()  # so the room does not hear that the page has gone
        second.goto("about:blank")
        wifi.come_back_anew()
        second.goto(f"{wifi.url}/mic.html#room={room}")
        expect(second.locator("#name")).to_have_value("i/Phone (2)")
        join(second, "i/Phone", "Muted by the host")
        expect(first.locator("#state strong")).to_have_text("You are being recorded")
        expect(dashboard.locator(".on-air:visible")).to_have_count(1)
        assert server.health(room).keys() == {"i/Phone", "i/Phone (2)"}

        wifi.down()
        expect(dashboard.locator("#microphone-count")).to_have_text("0 online", timeout=30_000)
        expect(dashboard.locator(".on-air:visible")).to_have_count(0)
        expect(dashboard.locator("#waiting")).to_contain_text("No microphone is on")


def test_a_guest_whose_microphone_does_not_come_is_given_a_next_step(browse, server, room):
    page = browse(f"{server.url}/mic.html#room={room}", script=PROMPT)
    for error, step in (
        ("NotFoundError", "Plug one in"),
        ("NotAllowedError", "allow it there"),
        ("NotReadableError", "end the call"),
        ("AbortError", "Reload the page"),
    ):
        join(page, told="Allow the microphone")
        page.evaluate("name => fail(name)", error)
        expect(page.locator("#problem")).to_contain_text(step)
    join(page, told="Allow the microphone")
    page.evaluate("window.first = allow; null")
    join(page, told="Allow the microphone")
    page.evaluate("first()")
    until(lambda: page.evaluate("stream.active") is False)
    page.evaluate("allow()")
    expect(page.locator("#state strong")).to_have_text("You are being recorded")
    page.goto(f"{server.url}/icon.svg")
    page.go_back()
    expect(page.locator("#state strong")).to_have_text("Not recording")
    until(lambda: server.health(room) == {"phone": "offline"})


def test_a_dashboard_whose_network_has_gone_silent_claims_nothing(browse, server, room):
    server.http.post(f"/v1/rooms/{room}/meetings", json={"record": True})
    join(browse(f"{server.url}/mic.html#room={room}"))
    with Wifi(server.port) as wifi:
        page = browse(f"{wifi.url}/#room={room}")
        claims = page.locator(".on-air:visible, .recording-on:visible")
        expect(claims).to_have_count(2)
        expect(page.locator("#connection")).to_have_text("Live")
        wifi.down()
        expect(page.locator("#room-status")).to_contain_text("cannot be reached")
        expect(page.locator("#microphone-count")).to_have_text("not known")
        expect(claims).to_have_count(0)
        wifi.up = True
        expect(page.locator("#microphone-count")).to_have_text("1 online")
        expect(page.locator("#room-status")).to_be_hidden()


@pytest.fixture
def with_tokens(launch):
    reader = {"token": READER, "scopes": ["read"], "rooms": ["hall"]}
    return launch(config={"token": ADMIN, "tokens": [reader]}, token=ADMIN)


def test_links_that_are_wrong_or_withdrawn_and_a_sign_out(browse, with_tokens):
    server = with_tokens
    server.send("hall", dry()[None])
    invitation = server.http.post("/v1/rooms/hall/invitation").json()
    guest = browse(f"{server.url}/mic.html")
    for part, why in (
        ("", "incomplete"),
        (f"#room=hall&token={invitation['token'][:-3]}", "withdrawn"),
        (f"#room=other&token={invitation['token']}", "not for the room “other”"),
        (f"#token={READER}", "for reading"),
    ):
        guest.goto(f"{server.url}/mic.html{part}")
        expect(guest.locator("#state")).to_contain_text(why)
        expect(guest.locator("#problem")).to_contain_text(re.compile("scan", re.IGNORECASE))
        expect(guest.locator("#join")).to_be_hidden()
    guest.goto(f"{server.url}/mic.html#token={invitation['token']}")
    expect(guest.locator("#room")).to_have_text("hall")
    join(guest)

    page = browse(f"{server.url}/#room=other&token={READER}")
    expect(page.locator("#connection")).to_have_text("No access")
    expect(page.locator("#room-status")).to_contain_text("cannot read the room “other”")
    page.locator("#room").select_option("hall")
    expect(page.locator("#lines")).to_contain_text("despair")
    expect(page.locator("#connection")).to_have_text("Live")
    with page.context.expect_page() as opened:
        page.get_by_role("button", name="Captions").click()
    captions = opened.value
    expect(captions).to_have_title(re.compile("hall"))

    server.stop()
    expect(page.locator("#microphone-count")).to_have_text("not known")
    (server.folder / "config.yaml").write_text(json.dumps({"token": ADMIN}))
    server.start()
    for reader in (page, captions):
        expect(reader.locator("#ask-title")).to_contain_text("withdrawn")
    expect(page.locator("body")).not_to_contain_text("despair")
    expect(guest.locator("#state")).to_contain_text("withdrawn")

    answer(page, ADMIN)
    expect(page.locator("#lines")).to_contain_text("despair")
    expect(captions.locator("#connection")).to_contain_text("No microphone is on")
    page.goto(f"{server.url}/icon.svg")
    page.goto(f"{server.url}/#room=hall")
    page.get_by_role("button", name="Sign out").click()
    for reader in (page, captions):
        expect(reader.locator("#ask-title")).to_have_text("Enter an access token")
    page.go_back()
    expect(page).to_have_url(re.compile("icon.svg"))
    page.go_back()
    expect(page.locator("#ask-title")).to_have_text("Enter an access token")
    expect(page.locator("body")).not_to_contain_text("despair")
