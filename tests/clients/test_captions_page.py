"""The captions page, in a browser, against a real server."""

import io
import json
import signal
import uuid
from datetime import UTC, datetime, timedelta

import av
import pytest
from playwright.sync_api import expect

from made_up import line
from pages import MARKUP, answer
from programs import until
from support import dry

SMALL = {"width": 800, "height": 450}
TAP = """WebSocket = class extends WebSocket {
    constructor(url) { super(url); window.events = this; }
}"""
WORDS_IN_VIEW = """() => [...document.querySelectorAll(".row:not(.leaving) .words")].flatMap(row =>
    [...row.childNodes].filter(node => node.nodeType === Node.TEXT_NODE).map(node => {
        const range = new Range();
        range.selectNode(node);
        const { x, y, right } = range.getBoundingClientRect();
        return { text: node.data, x, y, right };
    }))"""
LONG = " ".join(f"word{n}" for n in range(40))


class Captions:
    """The page's own code, given events as if by its room."""

    def __init__(self, page):
        self.page, self.rows = page, page.locator(".row:not(.leaving) .words")
        self.names = page.locator(".row:not(.leaving) .name")
        expect(page.locator("#connection")).to_contain_text("No microphone is on")
        self.keep_alive()

    def keep_alive(self):
        """Else a slow answer would make the page connect anew, and forget what it was told."""
        self.page.evaluate("setInterval(() => events.onmessage({ data: '{}' }), 500)")

    def tell(self, *events):
        self.page.evaluate(
            """all => {
                all.forEach(data => events.onmessage({ data }));
                return new Promise(requestAnimationFrame);
            }""",
            [*map(json.dumps, events)],
        )

    def places(self):
        return {word["text"]: word for word in self.page.evaluate(WORDS_IN_VIEW)}


@pytest.fixture
def captions(browse, server):
    def opened(options="hold=0", **more):
        url = f"{server.url}/captions.html#room={uuid.uuid4().hex}&{options}"
        return Captions(browse(url, script=TAP, viewport=SMALL, **more))

    return opened


def partial(number, text, **fields):
    own = {"id": f"u{number}", "start": 10 * number, "channel": "1"}
    return {"type": "partial", "text": text} | own | fields


def said(number, text, ago_s=0, **fields):
    time = datetime.now(UTC) - timedelta(seconds=ago_s)
    return line(number, text, seq=None, time=time, **fields).model_dump(mode="json")


def revision(number, text):
    return {"type": "revision", "utterance": f"u{number}", "text": text, "by": "person"}


def corner_opacity(page):
    with av.open(io.BytesIO(page.screenshot(omit_background=True))) as picture:
        return next(picture.decode()).to_ndarray(format="rgba")[200, 2, 3]


def test_words_keep_their_place_while_two_talk_and_their_text_settles(captions):
    view, seen, name = captions("lines=6&hold=0&size=24"), {}, "A very long name indeed"
    first = "we should order more paper before monday since nobody has checked that cupboard"
    steps = [
        partial(1, "we should"),
        partial(1, "we should ordered more"),
        partial(2, "yes", channel="2"),
        partial(1, "we should order more paper before"),
        {"type": "speaker", "change": "named", "speaker": "S1", "name": name},
        partial(1, first, speaker="S1"),
        {"type": "talk", "id": "t1", "at": 20, "state": "start", "channel": "2"},
        partial(2, "yes quite right", channel="2"),
        said(2, "Yes, quite right.", channel="2", speaker="S2"),
        said(1, first.replace("we", "We").replace("monday", "Monday,") + ".", speaker="S1"),
    ]
    for event in steps:
        view.tell(event)
        for text, word in view.places().items():
            was = seen.setdefault(text.lower().strip(".,"), word)
            assert word["y"] == was["y"], text
            # Only a comma or a capital beside it may push a word, by less than a letter.
            limit = 12 if event["type"] == "utterance" else 0.6
            assert word["x"] == pytest.approx(was["x"], abs=limit), text
    assert view.names.all_text_contents()[:3] == [name, "S2", name]
    expect(view.rows.nth(1)).to_have_text("Yes, quite right.")
    expect(view.rows.last).to_contain_text("cupboard.")


def test_every_word_of_a_long_line_and_of_a_rival_comes_into_view(captions):
    view, seen = captions("lines=2&hold=0"), []
    view.page.clock.install()
    view.page.clock.pause_at(datetime.now() + timedelta(seconds=3600))
    view.keep_alive()

    def look(seconds):
        for _ in range(2 * seconds):
            view.page.clock.run_for(500)
            assert view.rows.count() <= 2
            seen.extend(text for text in view.places() if text not in seen)

    for event in (partial(1, "early"), partial(2, LONG), partial(1, "early late")):
        view.page.evaluate("data => events.onmessage({ data })", json.dumps(event))
        look(1)
    look(11)
    assert seen == ["early", *LONG.split(), "late"]


def test_revisions_struck_lines_names_and_what_is_not_live(captions):
    view = captions("lines=4&hold=0")
    view.tell(said(1, "Won too.", speaker="S1"), said(2, "Three.", speaker="S2", meeting="m"))
    place = view.places()["Three."]
    view.tell(revision(1, ""))
    expect(view.rows).to_have_text(["", "Three."])
    expect(view.names).to_have_text(["", "S2"])
    assert view.places() == {"Three.": place}
    view.tell(said(1, "One, two.", speaker="S1"), partial(3, "a cough"))
    view.tell(
        partial(3, ""), {"type": "speaker", "change": "named", "speaker": "S1", "name": MARKUP}
    )
    view.tell(said(4, MARKUP[:20], speaker="S2"))
    expect(view.rows).to_have_text(["One, two.", "Three.", MARKUP[:20]])
    expect(view.names).to_have_text([MARKUP, "S2", ""])
    view.tell(revision(2, "Three, and a good deal more than fits into one row."))
    expect(view.rows.nth(2)).to_contain_text("one row.")
    view.tell(
        {"type": "speaker", "change": "merged", "speaker": "S2", "into": "S1"},
        {"type": "meeting", "change": "deleted", "meeting": {"id": "m"}},
        {"type": "meeting", "change": "started", "meeting": {"id": "up", "uploaded": True}},
        said(5, "From an upload.", meeting="up"),
        said(6, "From a backlog.", ago_s=100),
    )
    expect(view.rows).to_have_text(["One, two.", "", "", MARKUP[:20]])
    expect(view.names).to_have_text([MARKUP, "", "", MARKUP])
    assert view.page.evaluate("window.hacked") is None


def test_a_hidden_page_keeps_up_without_frames(captions):
    view = captions()
    view.page.evaluate(
        """data => {
            Object.defineProperty(document, "hidden", { value: true });
            requestAnimationFrame = () => 1;
            events.onmessage({ data });
        }""",
        json.dumps(said(1, "Meanwhile.")),
    )
    expect(view.rows).to_have_text(["Meanwhile."])


def test_long_words_and_other_scripts_stay_on_the_screen_at_any_width(captions):
    view = captions("lines=20&hold=0&size=14")
    texts = ["x" * 120, "我们下周再讨论预算。" * 8, "Zoom שלום לכולם תודה שבאתם."]
    view.tell(*(said(number, text) for number, text in enumerate(texts)))
    for width in (800, 320):
        view.page.set_viewport_size(SMALL | {"width": width})
        until(lambda w=width: all(0 < p["x"] < p["right"] < w for p in view.places().values()))
        shown = "".join(view.rows.all_text_contents())
        assert shown.replace(" ", "") == "".join(texts).replace(" ", "")
        places = view.places()
        assert places["Zoom"]["x"] > places["שלום"]["x"] > places["לכולם"]["x"]


def test_the_address_sets_the_look_and_bad_values_say_so(captions, server):
    view = captions("status=true&size=40&lines=2&color=#ff0&background=transparent&names=0&hold=1")
    page = view.page
    expect(page.locator("#captions")).to_have_css("font-size", "40px")
    expect(page.locator("#captions")).to_have_css("color", "rgb(255, 255, 0)")
    expect(page.locator("#captions")).to_have_css("height", "110px")
    assert (corner_opacity(page), page.locator("#problems li").count()) == (0, 0)
    watch = "new MutationObserver(() => { window.was ||= rows.innerText })"
    page.evaluate(watch + ".observe(rows, { childList: true })")
    view.tell(said(1, "Soon gone.", speaker="S1"))
    assert until(lambda: page.evaluate("window.was")).strip() == "Soon gone."
    expect(view.rows).to_have_count(0)

    page.goto(
        f"{server.url}/captions.html?lines=0&size=big&colour=red&band=x&background=#fff&hold="
    )
    expect(page.locator("#problems li")).to_contain_text(
        ["from 1 to 20, not “0”", "not “big”", "no option “colour”", "“band” must be", "“hold”"]
    )
    expect(page.locator("#captions")).to_have_css("color", "rgb(0, 0, 0)")
    assert corner_opacity(page) == 255


def test_real_talk_across_tokens_back_a_lost_network_and_a_restart(browse, launch):
    reader = {"token": "reader-secret", "scopes": ["read"], "rooms": ["hall"]}
    server = launch(config={"token": "admin-secret", "tokens": [reader]}, token="admin-secret")
    dashboard = browse(f"{server.url}/#room=hall")
    answer(dashboard, "admin-secret")
    expect(dashboard.locator("#connection")).to_have_text("Live")
    with dashboard.context.expect_page() as opened:
        dashboard.get_by_role("button", name="Captions").click()
    page, rows = opened.value, opened.value.locator("#rows")
    expect(page.locator("#connection")).to_have_text("No microphone is on in the room “hall”")
    for options, problem in (("token=no", "not valid"), ("token=reader-secret&room=x", "“x”")):
        page.goto(f"{server.url}/captions.html#{options}")
        expect(page.locator("#problems")).to_contain_text(problem)
    assert dashboard.evaluate("localStorage['micpick-token']") == "admin-secret"

    page.add_init_script(TAP)
    page.goto(f"{server.url}/captions.html#token=reader-secret&hold=0&lines=6")
    server.http.post("/v1/rooms/hall/meetings", json={"name": "Board", "record": True})
    (first,) = server.send("hall", dry()[None])
    expect(rows).to_contain_text("despair")
    expect(page.get_by_text("Recording")).to_be_visible()
    page.goto(f"{server.url}/icon.svg")
    page.go_back()
    expect(rows).to_contain_text("despair")

    page.evaluate("events.onmessage = null")  # lost, though it looks open
    server.http.delete(f"/v1/rooms/hall/utterances/{first['id']}")
    server.send("hall", dry(0)[None])
    expect(rows).to_contain_text("darkness")
    expect(rows).not_to_contain_text("despair")

    server.stop(signal.SIGKILL)
    expect(page.locator("#connection")).to_have_text("Connecting")
    server.start()
    server.send("hall", dry(2)[None])
    expect(rows).to_contain_text("nothing")
    assert rows.text_content().count("darkness") == 1
