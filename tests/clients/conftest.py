import os
from functools import cache

import pytest
from playwright.sync_api import expect, sync_playwright

from support import need

expect.set_options(timeout=60_000)

_FIREFOX = {"media.navigator.streams.fake": True, "media.navigator.permission.disabled": True}
# The toolbar that nobody sees costs a second a window. The list replaces Playwright's own.
_LEAN = [
    "--disable-background-networking",
    "--disable-features=InitialWebUI,WebUIReloadButton,WebUIOmniboxPopup,WebUIOmniboxAimPopup,"
    "HttpsUpgrades,MediaRouter,OptimizationHints,PaintHolding,Translate",
]
_FAKE_MICROPHONE = ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"]


@pytest.fixture
def browser_name():
    """A test that is to run in Firefox too parametrizes this."""
    return "chromium"


@pytest.fixture(scope="module")
def playwright():
    # Not for longer: while it lives, its event loop keeps asynchronous tests from running.
    with sync_playwright() as running:
        yield running


@pytest.fixture(scope="module")
def browsers(playwright):
    """One for each set of flags and sound server, since to start one takes seconds."""

    @cache
    def started(name, flags, sound_server):
        if name == "firefox":
            own = {"channel": "moz-firefox", "firefox_user_prefs": _FIREFOX, "env": os.environ}
        else:
            own = {"args": [*_LEAN, *_FAKE_MICROPHONE, *flags]}
        program = need({"firefox": "firefox-esr"}.get(name, name))
        return playwright[name].launch(executable_path=program, **own)

    return lambda name, flags: started(name, flags, os.environ.get("PULSE_SERVER"))


@pytest.fixture
def browse(browsers, browser_name):
    """Opens a page with storage of its own, and afterwards checks that no script failed."""
    pages, problems = [], []

    def open_page(url, *flags, script="", **options):
        # Without a graphics card, to animate the meters costs seconds of CPU.
        pages.append(
            page := browsers(browser_name, flags).new_page(reduced_motion="reduce", **options)
        )
        page.on("pageerror", lambda error: problems.append(error))
        if script:
            page.add_init_script(script)
        page.goto(url)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert problems == []
