"""The dashboard and the microphone page, in a browser, against a real server."""

import json
import re
import signal
import sqlite3

import numpy as np
import pytest
import soundfile
import soxr
from playwright.sync_api import expect

from made_up import stored_meeting
from pages import MARKUP, answer, in_both
from programs import until
from support import SPEAKERS, dry, nested, scene, three_people

ADMIN = "admin-secret"


def test_two_browsers_join_as_microphones_and_the_nearer_wins(browse, launch, tmp_path):
    server = launch(env={"MICPICK_TOKEN": ADMIN}, token=ADMIN)
    dashboard = browse(server.url)
    answer(dashboard, ADMIN)
    dashboard.get_by_role("button", name="Show the code").click()
    expect(dashboard.get_by_alt_text("QR code")).to_be_visible()
    link = dashboard.get_by_label("Link").input_value()
    dashboard.keyboard.press("Escape")
    pages = {}
    for name, row in ((MARKUP, 3), ("near", 0)):
        soundfile.write(
            path := tmp_path / f"{row}.wav", soxr.resample(scene(1)[row], 16_000, 48_000), 48_000
        )
        pages[name] = browse(link, f"--use-file-for-fake-audio-capture={path}")
        pages[name].get_by_label("What to call this device").fill(name)
    for page in pages.values():
        page.get_by_role("button", name="Join").click()
    expect(pages["near"].get_by_text("You are being recorded")).to_be_visible()

    def heard_well_by_both():
        """The sentence repeats. A browser on a busy machine has dropouts, and rightly loses."""
        said = [line for line in server.utterances("default") if "of darkness" in line["text"]]
        return [
            (number, line["channel"])
            for number, line in enumerate(sorted(said, key=lambda line: line["start"]))
            if [(each["health"], each["score"] >= 0) for each in line["ranking"]]
            == [("ok", True)] * 2
        ]

    number, winner = until(heard_well_by_both)[0]
    assert winner == "near"
    lines = dashboard.locator("#lines li").filter(has_text="of darkness")
    expect(lines.nth(number).locator(".microphone")).to_have_text("near")
    expect(dashboard.locator("#microphones .name")).to_have_text(["near", MARKUP])
    assert dashboard.evaluate("window.hacked") is None

    pages["near"].get_by_role("button", name="Mute").click()
    expect(dashboard.get_by_text("near: silent")).to_be_visible()
    dashboard.get_by_role("button", name=f"Pin {MARKUP}").click()
    expect(dashboard.get_by_role("button", name=f"Pin {MARKUP}")).to_have_attribute(
        "aria-pressed", "true"
    )
    with dashboard.expect_websocket(lambda socket: "/output" in socket.url) as listening:
        dashboard.get_by_role("button", name="Listen").click()
    assert len(listening.value.wait_for_event("framereceived")) > 0

    server.stop(signal.SIGKILL)
    expect(dashboard.locator("#connection")).to_have_text("Reconnecting")
    server.start()
    until(lambda: len(server.health("default")) == 2)
    expect(dashboard.locator("#lines .microphone").last).to_have_text(MARKUP)
    dashboard.get_by_role("button", name="Start meeting").click()
    dashboard.locator("#ask-option input").check()
    answer(dashboard, "Board")
    expect(pages["near"].locator("#recording")).to_be_visible()
    dashboard.get_by_role("button", name="End meeting").click()
    expect(pages["near"].locator("#recording")).to_be_hidden()
    dashboard.get_by_role("button", name="Rename near").click()
    answer(dashboard, "Window seat")
    pages["near"].get_by_role("button", name="Leave").click()
    expect(dashboard.get_by_text("Window seat: left")).to_be_visible()


@in_both
def test_upload_search_explain_download_and_delete(browse, browser_name, server, room, tmp_path):
    page = browse(f"{server.url}/#room={room}", viewport={"width": 380, "height": 740})
    expect(page.get_by_text("Add a microphone to begin")).to_be_visible()
    page.get_by_role("button", name="Upload").click()
    parts = [tmp_path / "take_9.wav", tmp_path / "take_10.wav"]
    for path, part in zip(parts, np.split(scene().T, [100_000]), strict=True):
        soundfile.write(path, part, 16_000)
    page.locator("[type=file]").set_input_files(parts[::-1])
    page.get_by_label("parts of one take").check()
    page.get_by_label("Meeting name").fill(MARKUP)
    page.get_by_role("button", name="Transcribe").click()
    expect(page.locator("#lines .microphone")).to_have_text(["1", "2", "3"])
    expect(page.locator("#upload")).to_be_hidden()
    expect(page.locator("#meeting option:checked")).to_contain_text(MARKUP)

    expect(page.locator("#tasks")).to_contain_text("Done")
    expect(page.locator("#microphones li")).to_have_count(0)

    page.get_by_role("searchbox").fill("WINTER")
    page.locator("#hits a").filter(has_text=room).click()
    expect(page.get_by_role("heading", name="Why 2 won")).to_be_visible()
    expect(page.locator("#why tbody th")).to_have_text(["score", "ev", "snr", "entropy", "health"])
    assert page.evaluate("document.documentElement.scrollWidth") <= 380

    page.get_by_text("Download", exact=True).click()
    if browser_name == "chromium":  # Playwright does not see Firefox's downloads
        with page.expect_download() as download:
            page.get_by_role("button", name="SRT").click()
        assert download.value.path().read_text().count("-->") >= 3
    else:
        page.get_by_text("Download", exact=True).click()
    page.locator("#delete-meeting").click()
    page.locator("#ask").get_by_role("button", name="Delete").click()
    expect(page.locator("#meeting option")).to_have_count(1)
    assert server.utterances(room) == []
    assert page.evaluate("window.hacked") is None


def test_three_thousand_lines_and_a_reader_who_has_scrolled_up(browse, server, room):
    meeting = stored_meeting(server, room, "Long", [("Ada", f"Line {n}.") for n in range(3000)])
    page = browse(f"{server.url}/#room={room}", viewport={"width": 380, "height": 740})
    expect(page.locator("#lines").get_by_text("Line 2999.")).to_be_in_viewport()
    assert page.locator("#lines li").count() <= 200
    (reading := page.locator("#lines").get_by_text("Line 2950.")).scroll_into_view_if_needed()
    expect(page.get_by_role("button", name="Jump to latest")).to_be_visible()
    server.send(room, dry()[None])
    expect(page.locator("#spoken")).to_contain_text("despair")
    expect(reading).to_be_in_viewport()
    page.locator("#scroller").press("ArrowDown")
    expect(page.locator(".line[aria-current=true]")).to_contain_text(re.compile("Line 29[45]"))
    page.get_by_role("searchbox").fill('"line 123"')
    expect(page.locator("#matches")).to_have_text("1 line found")
    page.keyboard.press("Escape")
    expect(reading).to_be_in_viewport()

    page.locator("#meeting").select_option(meeting)
    expect(page.locator("#lines").get_by_text("Line 0.")).to_be_in_viewport()
    page.locator("#scroller").press("End")
    expect(page.locator("#lines").get_by_text("Line 2999.")).to_be_in_viewport()


def test_doubtful_words_are_shown_as_such(browse, server, room):
    (model,) = server.send(room, dry()[None])
    chances = {"The": 0.9, "whether": 0.31, "<b>": 0.2, "the": 0.5}
    words = [
        timed | {"word": word, "confidence": chances[word]}
        for timed, word in zip(model["words"], chances, strict=False)
    ]
    with sqlite3.connect(server.folder / "data/micpick.db") as database:
        body = json.dumps(model | {"text": " ".join(chances), "words": words})
        database.execute("UPDATE utterances SET body = ? WHERE room = ?", (body, room))
    page = browse(f"{server.url}/#room={room}")
    doubtful = page.locator("#lines .doubtful")
    expect(doubtful).to_have_text(["whether", "<b>"])
    expect(doubtful.first).to_have_attribute("title", re.compile("31%"))
    for word in ("whether", "<b>", "whether"):
        page.keyboard.press("n")
        expect(page.locator(".in-hand")).to_have_text(word)
    page.keyboard.press("e")
    page.keyboard.type("weather\n")
    expect(page.locator("#lines .text")).to_have_text("The weather <b> the")
    expect(doubtful).to_have_text(["<b>"])


def test_the_microphone_page_explains_why_it_needs_https(browse, launch):
    server = launch(config={"allowed_hosts": ["room.test"]})
    page = browse(
        f"http://room.test:{server.port}/mic.html",
        "--host-resolver-rules=MAP room.test 127.0.0.1",
        "--no-proxy-server",
    )
    expect(page.get_by_role("alert")).to_contain_text("HTTPS")
    expect(page.get_by_role("button", name="Join")).to_be_hidden()


@in_both
def test_talk_that_overlaps_is_shown_in_order_of_start_and_marked(browse, server, room):
    page = browse(f"{server.url}/#room={room}")
    expect(page.locator("#connection")).to_have_text("Live")
    server.send(room, nested())
    for _ in ("as it comes", "from the history"):
        expect(page.locator("#lines .microphone")).to_have_text(["1", "2"])
        expect(page.locator("#lines li").last).to_contain_text("at the same time")
        expect(page.locator("#lines .overlap")).to_have_count(1)
        expect(page.locator("#timeline")).to_have_attribute("aria-label", re.compile("Overlaps: 1"))
        expect(page.locator("#partials li")).to_have_count(0)
        page.reload()
    page.locator("#lines .line").last.click()
    expect(page.locator("#why-applied")).to_contain_text("separation from the other talkers")


def test_speakers_are_put_right_by_mouse_and_keyboard_and_every_page_follows(browse, server, room):
    page, other = (browse(f"{server.url}/#room={room}") for _ in range(2))
    expect(page.locator("#connection")).to_have_text("Live")
    server.send(room, three_people())
    expect(page.locator("#lines b")).to_have_text(SPEAKERS)
    expect(page.locator("#speakers .share").first).to_contain_text(re.compile(r"[45]\d%"))
    expect(page.locator("#timeline")).to_have_attribute(
        "aria-label", re.compile("S1 3, S2 3, S3 2")
    )
    colours = "names => new Set(names.map((name) => getComputedStyle(name).color)).size"
    assert page.locator("#lines b").evaluate_all(colours) == 3

    page.get_by_role("button", name="Name S1").click()
    answer(page, MARKUP)
    page.get_by_role("button", name="Merge S3").press("Enter")
    page.locator("#pick").get_by_role("button", name="S2").click()
    expect(page.locator("#speakers .name")).to_have_text([MARKUP, "S2"])
    page.locator("#scroller").focus()
    for key in ("ArrowUp", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#pick").get_by_role("button", name="S2")).to_be_focused()
    page.keyboard.press("Enter")
    expected = [MARKUP, "S2", "S2", MARKUP, "S2", "S2", "S2", "S2"]
    for each in (page, other):
        expect(each.locator("#lines b")).to_have_text(expected)
    assert server.speakers(room) == expected

    other.reload()
    other.get_by_role("button", name="Erase S2").click()
    other.locator("#ask").get_by_role("button", name="Erase").click()
    expect(page.locator("#lines b")).to_have_text([x.replace("S2", "Unknown") for x in expected])
    assert page.evaluate("window.hacked") is None


def test_a_revision_changes_its_line_and_leaves_the_reader_where_they_are(browse, server, room):
    """The page's own code, given the events of a long meeting."""
    script = """WebSocket = class extends WebSocket {
        constructor(url) { super(url); window.events = this; }
    }"""
    page = browse(
        f"{server.url}/#room={room[-40:]}", script=script, viewport={"width": 700, "height": 600}
    )
    expect(page.locator("#connection")).to_have_text("Live")

    def tell(*events):
        page.evaluate(
            "all => all.forEach(data => events.onmessage({ data }))", [*map(json.dumps, events)]
        )

    def said(n, seq):
        fields = {"id": f"u{n}", "seq": seq, "start": 5 * n, "end": 5 * n + 2, "text": f"Line {n}."}
        rest = {
            "channel": "1",
            "words": [],
            "ranking": [],
            "applied": [],
            "time": "2026-01-05T09:30:00Z",
        }
        return {"type": "utterance"} | fields | rest

    def revision(n, text):
        return {
            "type": "revision",
            "utterance": f"u{n}",
            "text": text,
            "words": [],
            "by": "machine",
        }

    tell(*(said(n, n + 1) for n in range(60)))
    page.evaluate("scroller.style.overflowAnchor = 'none'")  # as in Safari
    (reading := page.locator("#lines .line").filter(has_text="Line 30.")).click()
    expect(page.locator("#follow")).to_be_visible()
    place = reading.bounding_box()["y"]
    tell(
        revision(3, "Far longer. " * 40), revision(4, ""), revision(29, MARKUP * 9), said(10.5, 99)
    )
    tell(revision(30, "Line 30. Mended"), revision(999, "Of no line here"))
    expect(reading).to_contain_text("Mended")
    expect(reading).to_be_focused()
    expect(page.locator("#why-text")).to_contain_text("Mended")
    assert reading.bounding_box()["y"] == pytest.approx(place, abs=1.5)
    assert (page.locator("#lines li").count(), page.locator("#lines .revised").count()) == (60, 3)
    assert page.evaluate("window.hacked") is None
    tell(revision(30, ""))
    expect(page.locator("#why")).to_be_hidden()
