"""What the tests of the web pages share."""

import pytest

MARKUP = '<img src=x onerror="window.hacked=1">'
in_both = pytest.mark.parametrize("browser_name", ["chromium", "firefox"])


def answer(page, text):
    page.locator("#ask-text").fill(text)
    page.keyboard.press("Enter")
