import os

import pytest
from playwright.sync_api import expect, sync_playwright

from support import need

expect.set_options(timeout=60_000)

_FIREFOX = {"media.navigator.streams.fake": True, "media.navigator.permission.disabled": True}
_FAKE_MICROPHONE = ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"]


@pytest.fixture
def browser_name():
    """A test that is to run in Firefox too parametrizes this."""
    return "chromium"


@pytest.fixture
def browse(browser_name):
    """Opens a page in a new browser, and afterwards checks that no script failed."""
    program, problems = need({"firefox": "firefox-esr"}.get(browser_name, browser_name)), []
    with sync_playwright() as playwright:

        def open_page(url, *flags, script="", **options):
            if browser_name == "firefox":
                own = {"channel": "moz-firefox", "firefox_user_prefs": _FIREFOX, "env": os.environ}
            else:
                own = {"args": ["--disable-background-networking", *_FAKE_MICROPHONE, *flags]}
            page = (
                playwright[browser_name].launch(executable_path=program, **own).new_page(**options)
            )
            page.on("pageerror", lambda error: problems.append(error))
            if script:
                page.add_init_script(script)
            page.goto(url)
            return page

        yield open_page
    assert problems == []
