"""What the tests of the web pages share."""

import pytest
from playwright.sync_api import expect

MARKUP = '<img src=x onerror="window.hacked=1">'
in_both = pytest.mark.parametrize("browser_name", ["chromium", "firefox"])


def join(page, name="phone", told="You are being recorded"):
    page.get_by_label("What to call this device").fill(name)
    page.get_by_role("button", name="Join").click()
    expect(page.locator("#state strong")).to_have_text(told)


def answer(page, text):
    """Returns once the dialog has closed or says why not: until then it takes all keys."""
    page.locator("#ask-text").fill(text)
    page.keyboard.press("Enter")
    page.locator("#ask:not([open]), #ask .problem:not(:empty)").first.wait_for(state="attached")
