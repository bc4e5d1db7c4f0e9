"""A meeting is heard, corrected, found, sent and deleted in a browser."""

import json
import re

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from made_up import stored_meeting
from micpick_client import Client
from pages import MARKUP, answer, in_both
from programs import until
from support import SHOUTED, dry, scene

TALK = [
    ("Chair", "Good morning, this is aid a speaking."),
    ("Chair", "The password is xylophone."),
    ("Guest", "Thank you, aid a."),
]
LINES = [text for _, text in TALK]


@pytest.fixture
def client(server):
    with Client(server.url) as connected:
        yield connected


@pytest.fixture
def view(browse, server, room):
    def opened(meeting="", **options):
        page = browse(
            f"{server.url}/#room={room}&meeting={meeting}".removesuffix("&meeting="), **options
        )
        expect(page.locator("#connection")).to_have_text("Live")
        return page

    return opened


def more(page, name):
    page.get_by_text("More", exact=True).click()
    page.get_by_role("button", name=name).click()


def saved(page, name):
    with page.expect_download() as download:
        page.get_by_role("button", name=name).click()
    return download.value.path().read_text()


def test_delete_acts_on_the_meeting_that_it_named_and_back_leads_out(view, server, client, room):
    a, b = (stored_meeting(server, room, name, [("Ada", f"This is {name}.")]) for name in "AB")
    page, other = view(a), view(a)
    other.get_by_role("button", name="Listen").click()
    other.locator("#lines .line").click()
    for confirmed in (False, True):
        page.locator("#meeting").select_option(b)
        expect(page.locator("#lines .text")).to_have_text("This is B.")
        page.locator("#delete-meeting").click()
        expect(page.locator("#ask-title")).to_contain_text("Delete B")
        if confirmed:
            page.keyboard.press("Escape")
            page.locator("#delete-meeting").press("Enter")
            page.locator("#ask").get_by_role("button", name="Delete").click()
            expect(page.locator("#meeting")).to_have_value("")
        page.go_back()
        expect(page.locator("#title b")).to_have_text("A")
        expect(page.locator("#ask")).to_be_hidden()
        assert {each.id for each in client.meetings(room)} == ({a} if confirmed else {a, b})
    expect(other.locator("#meeting option")).to_have_count(2)
    expect(other.locator("#listen")).to_have_attribute("aria-pressed", "true")
    expect(other.locator("#lines .line")).to_be_focused()


def test_a_deleted_meeting_leaves_the_screen_readers_log(view, server, client, room):
    meeting = client.start_meeting(room)
    page = view()
    server.send(room, dry()[None])
    expect(page.locator("#spoken")).to_contain_text("despair")
    client.delete_meeting(room, meeting.id)
    expect(page.locator("body")).not_to_contain_text("despair")


@in_both
def test_lines_are_edited_struck_and_brought_back_by_keyboard(view, browser_name, server, room):
    meeting = stored_meeting(server, room, "Board", TALK)
    other, page = view(meeting), view(meeting)

    def both_read(lines):
        for each in (page, other):
            expect(each.locator("#lines .text")).to_have_text(lines)

    page.locator("#scroller").focus()
    for key in ("Home", "ArrowDown", "e"):
        page.keyboard.press(key)
    page.get_by_label("Text of the line").fill(MARKUP)
    page.keyboard.press("Enter")
    both_read([LINES[0], MARKUP, LINES[2]])
    expect(page.locator(".corrected")).to_be_focused()
    page.keyboard.press("Delete")
    both_read(LINES[::2])
    page.keyboard.press("u")
    both_read([LINES[0], MARKUP, LINES[2]])
    expect(page.locator("#outcome")).to_have_text("Undone.")
    page.keyboard.press("Control+z")
    both_read(LINES)
    expect(other.locator("#lines b")).to_have_text([who for who, _ in TALK])
    assert page.evaluate("window.hacked") is None


def test_a_line_that_changes_on_its_way_back_is_shown_as_it_is_now(view, server, client, room):
    page, held = view(stored_meeting(server, room, "Board", TALK)), []
    texts, (first, struck, last) = page.locator("#lines .text"), client.utterances(room)
    expect(texts).to_have_text(LINES)
    client.strike_utterance(room, struck)
    expect(texts).to_have_text(LINES[::2])
    page.route("**/utterances/u2", lambda route: held.append((route, route.fetch())), times=1)
    client.restore_utterance(room, struck)
    until(lambda: texts.count() and held)  # routes are handled only during a call to the page
    client.assign_utterance(room, struck.id, last.speaker)
    client.edit_utterance(room, first, "Later.")
    expect(texts.first).to_have_text("Later.")
    route, stale = held[0]
    route.fulfill(response=stale)
    expect(page.locator("#lines b")).to_have_text(["Chair", "Guest", "Guest"])


def test_two_who_edit_one_line_lose_nothing_and_a_name_is_replaced(view, server, client, room):
    page = view(stored_meeting(server, room, "Board", TALK))
    page.locator("#lines .line").first.click()
    page.get_by_role("button", name="Edit").click()
    (field := page.get_by_label("Text of the line")).fill(mine := LINES[0].replace("aid a", "Ada"))
    client.edit_utterance(room, "u1", theirs := LINES[0].replace("morning", "evening"))
    field.press("Enter")
    expect(page.locator("#editor .problem")).to_contain_text(theirs)
    expect(field).to_have_value(mine)
    assert client.utterances(room)[0].text == theirs
    field.fill(mine := theirs.replace("aid a", "Ada"))
    field.press("Enter")
    page.get_by_role("button", name="Replace “aid a” in 1 more line").click()
    page.get_by_label("Add it to the room's words").check()
    page.locator("#replace").get_by_role("button", name="Replace").click()
    expect(page.locator("#lines .text")).to_have_text([mine, LINES[1], "Thank you, Ada."])
    assert client.words(room) == ["Ada"]
    page.get_by_role("button", name="Undo").click()
    expect(page.locator("#lines .text")).to_have_text([mine, *LINES[1:]])


def test_a_hit_opens_its_meeting_at_its_line_and_back_returns_to_the_hits(view, server, room):
    talk = [("Ada", f"Item {n}.") for n in range(300)]
    talk[200] = ("Zoë", "The café\u2019s narwhals are dancing.")
    stored_meeting(server, f"{room}-2", MARKUP, talk)
    page = view(stored_meeting(server, room, "Board", TALK))
    page.keyboard.press("/")
    page.keyboard.type("NARWHAL dance cafe's")
    expect(page.locator("#hits mark")).to_have_text([re.compile("café"), "narwhals", "dancing."])
    for _ in range(2):
        page.keyboard.press("Enter")
    expect(page.locator("#title b")).to_have_text(MARKUP)
    expect(chosen := page.locator(".line[aria-current=true]")).to_contain_text("narwhals")
    expect(chosen).to_be_in_viewport()
    page.go_back()
    expect(page.locator("#hits li")).to_have_count(1)
    page.locator("#by").fill("Ada")
    expect(page.locator("#matches")).to_contain_text("No line")
    assert page.evaluate("window.hacked") is None


def test_a_word_is_clicked_and_heard_and_the_text_follows(view, server, client, room):
    client.start_meeting(room)
    server.send(room, np.zeros((4, 32_000), "f4"))
    page = view()
    meeting = client.start_meeting(room, record=True)
    expect(badge := page.locator("header .recording-on")).to_be_visible()
    word = server.send(room, scene())[1]["words"][-3]
    client.end_meeting(room, meeting.id)
    expect(badge).to_be_hidden()
    page.locator("#meeting").select_option(meeting.id)
    expect(page.locator("#player")).to_be_visible()

    def audio(field):
        return page.locator("#player audio").evaluate(f"audio => audio.{field}")

    page.locator(f"[data-start='{word['start']:g}']").click()
    page.keyboard.press("Space")
    assert audio("paused")
    assert 0 < audio("currentTime") - (word["start"] - meeting.start) + 0.1 < 2
    for key in ("+", "+", "Space"):
        page.keyboard.press(key)
    expect(page.locator("#lines li").last).to_have_class(re.compile("playing"))
    expect(page.locator("#lines li").last.locator(".now")).to_have_count(1)
    page.keyboard.press("Space")
    before = audio("currentTime")
    page.keyboard.press("ArrowLeft")
    assert (audio("currentTime"), audio("playbackRate")) == (
        pytest.approx(before - 5, abs=0.05),
        1.5,
    )

    more(page, "Delete the recording")
    page.locator("#ask").get_by_role("button", name="Delete").click()
    expect(page.locator("#player")).to_be_hidden()
    expect(page.locator("#lines li")).to_have_count(3)


def test_long_names_stay_apart_at_320_px_and_the_download_obeys_its_box(view, server, room):
    names = [f"The representative of the northern district, seat {n}" for n in (1, 2)]
    meeting = stored_meeting(server, room, "Board", [(name, "Present.") for name in names])
    page = view(meeting, viewport={"width": 320, "height": 640})
    whole = "all => all.map(x => x.clientWidth > 80 && x.scrollWidth <= x.clientWidth + 1)"
    for shown in (page.locator("#lines .who"), page.locator("#speakers .name")):
        expect(shown).to_have_text(names)
        assert shown.evaluate_all(whole) == [True, True]
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    (menu := page.get_by_text("Download", exact=True)).click()
    page.keyboard.press("Escape")
    expect(page.locator("#labelled")).to_be_hidden()
    expect(menu).to_be_focused()
    for wanted in (True, False):
        for kind in ("Web page", "Markdown"):
            menu.click()
            page.locator("#labelled").set_checked(wanted)
            assert (names[0] in saved(page, kind)) == wanted

    page.locator("#rename-meeting").click()
    for name, why in ((" ", "Type a name"), ("x" * 300, "300 characters")):
        answer(page, name)
        expect(page.locator("#ask .problem")).to_contain_text(why)


def test_an_upload_meets_a_proxys_page_and_then_turns_out_silent(view, tmp_path):
    soundfile.write(path := tmp_path / "Quiet.wav", np.zeros(48_000), 16_000)
    page = view()
    page.route(
        "**/recordings", lambda route: route.fulfill(status=502, body="<h1>Bad</h1>"), times=1
    )
    page.get_by_role("button", name="Upload").click()
    page.locator("[type=file]").set_input_files(path)
    page.locator("#upload .primary").click()
    expect(page.locator("#upload .problem")).to_contain_text("status 502")
    page.locator("#upload .primary").click()
    expect(page.locator("#title b")).to_have_text("Quiet")
    expect(page.locator("#tasks")).to_contain_text("Done")
    expect(page.locator("#waiting")).to_have_text("This meeting has no lines.")


def test_tasks_outlive_their_tab_and_the_page_says_when_the_service_is_down(
    browse, launch, endpoint, tmp_path
):
    chat = {"url": endpoint.url, "model": "small"}
    server = launch(config={"defaults": {"quality": "fast", "reviser": endpoint.url, "chat": chat}})
    soundfile.write(path := tmp_path / "Board.wav", scene().T, 16_000)
    sender, page = (browse(f"{server.url}/#room=r") for _ in range(2))
    endpoint.open.clear()
    for name in ("Unwanted", "Board"):
        sender.get_by_role("button", name="Upload").click()
        sender.locator("[type=file]").set_input_files(path)
        sender.get_by_label("Meeting name").fill(name)
        sender.get_by_label("Quality").select_option("best")
        sender.get_by_label("Keep the sound").check()
        sender.locator("#upload .primary").click()
        expect(sender.locator("#title b")).to_have_text(name)
    sender.close()
    page.get_by_role("button", name="Cancel Unwanted").click()
    expect(page.locator("#tasks li").first).to_contain_text("cancelled")
    page.locator("#tasks").get_by_role("link", name="Board").click()
    until(lambda: endpoint.forms)
    endpoint.answer = " ".join(SHOUTED)
    endpoint.open.set()
    expect(page.locator("#tasks")).to_contain_text("Done")
    more(page, "Transcribe again")
    expect(page.locator("#tasks")).to_contain_text("Done: transcribed again")
    expect(page.locator("#lines .text")).to_have_text(SHOUTED)

    endpoint.reply = lambda _: json.dumps({"actions": [{"text": MARKUP, "lines": [2]}]})
    more(page, "Draft a summary")
    expect(page.locator("#summary")).to_contain_text(re.compile("Draft.*Actions<img", re.DOTALL))
    page.locator("#summary-points button").click()
    expect(page.locator(".line[aria-current=true] .text")).to_have_text(SHOUTED[1])
    assert page.evaluate("window.hacked") is None

    server.stop()
    page.locator("#rename-meeting").click()
    answer(page, "Later")
    expect(page.locator("#ask .problem")).to_contain_text("The service cannot be reached")
    server.start()
    page.keyboard.press("Enter")
    expect(page.locator("#title b")).to_have_text("Later")
