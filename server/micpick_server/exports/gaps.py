"""Where audio was lost, in the formats that people read."""

import json

from micpick_client.schemas import Gap
from micpick_server.exports.entries import literal
from micpick_server.exports.page import Page, gap_in_words


def as_text(gap: Gap, page: Page) -> str:
    return f"{gap_in_words(gap)}\n"


def as_markdown(gap: Gap, page: Page) -> str:
    page.paragraph = None
    return f"\n\n({page.stamp(gap.start)}): {literal(gap_in_words(gap))}"


def json_tail(page: Page) -> str:
    gaps = [gap.model_dump(mode="json") for gap in page.gaps]
    return "\n]" + f', "gaps": {json.dumps(gaps)}' * bool(gaps) + "}\n"
