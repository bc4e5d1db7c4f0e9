"""What the tests of the web pages share."""

import pytest

MARKUP = '<img src=x onerror="window.hacked=1">'
in_both = pytest.mark.parametrize("browser_name", ["chromium", "firefox"])


def answer(page, text):
    """Returns once the dialog has closed or says why not: until then it takes all keys."""
    page.locator("#ask-text").fill(text)
    page.keyboard.press("Enter")
    page.locator("#ask:not([open]), #ask .problem:not(:empty)").first.wait_for(state="attached")
