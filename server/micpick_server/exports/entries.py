"""One utterance or cue in each of the formats that are written as they go."""

import html
import json
import re
from itertools import groupby

from micpick_client.schemas import Utterance
from micpick_server.exports.page import UNKNOWN_SPEAKER, Page, clock, one_line, who
from micpick_server.speakers.embeddings import spoken
from micpick_server.subtitles.cues import Cue

# A new paragraph shows the time again. Shorter ones chop a speech up; in longer ones, a passage is
# hard to find in the recording.
_PARAGRAPH_PAUSE_S, _LONGEST_PARAGRAPH_S = 10, 60


def _span(cue: Cue, page: Page, separator: str) -> str:
    return " --> ".join(clock(page.seconds(at), separator) for at in (cue.start, cue.end))


def as_text(utterance: Utterance, page: Page) -> str:
    return ": ".join(filter(None, (page.label(utterance), one_line(utterance.text)))) + "\n"


def as_srt(cue: Cue, page: Page) -> str:
    text = "\n".join(" ".join(part for _, part in line) for line in cue.lines)
    # SRT has no escapes, and players read <tags> and {codes}: look-alikes stand in.
    text = text.translate(str.maketrans("<>{}", "\u2039\u203a()"))
    return f"{page.cue_number}\n{_span(cue, page, ',')}\n{text}\n\n"


def as_vtt(cue: Cue, page: Page) -> str:
    parts = [
        (voice, " " if column else "\n", html.escape(part, False))
        for line in cue.lines
        for column, (voice, part) in enumerate(line)
    ]
    text = ""
    for voice, same in groupby(parts, lambda part: part[0]):
        said = "".join(space + part for _, space, part in same)
        label = html.escape(voice.label, False)
        text += f"{said[0]}<v {label}>{said[1:]}</v>" if label else said
    return f"{_span(cue, page, '.')}{text}\n\n"


def element(value: str, page: Page) -> str:
    return ("," if page.number > 1 else "") + f"\n{value}"


def _field(text: str) -> str:
    """RTTM has no quoting, spaces part its fields, and its readers take some words for none."""
    field = re.sub(r"[^\w.-]+", "_", text)
    return f"{field}_" if field.lower() in ("", "na", "nan", "-nan", "none", "null") else field


def as_rttm(utterance: Utterance, page: Page) -> str:
    # Scorers count the silence that pads an utterance as a false alarm.
    start, end = map(page.seconds, spoken(utterance))
    # With the id in it, no two names come to one field.
    speaker = "_".join(filter(None, (utterance.speaker, utterance.speaker_name)))
    return (
        f"SPEAKER {_field(page.title)} 1 {start:.3f} {end - start:.3f} <NA> <NA> "
        f"{_field(speaker or UNKNOWN_SPEAKER)} <NA> <NA>\n"
    )


def as_seglst(utterance: Utterance, page: Page) -> str:
    segment = {
        "session_id": page.title,
        "speaker": who(utterance) or UNKNOWN_SPEAKER,
        "start_time": page.seconds(utterance.start),
        "end_time": page.seconds(utterance.end),
        "words": one_line(utterance.text),
    }
    return element(json.dumps(segment), page)


def literal(text: str) -> str:
    """Markdown that shows as this text, anywhere but at the start of a line."""
    escaped = re.sub(r"([\\`*_\[\]#|~$])", r"\\\1", one_line(text))
    return html.escape(escaped, False)


def as_markdown(utterance: Utterance, page: Page) -> str:
    first, latest = page.paragraph or (None, utterance)
    if (
        first is not None
        and latest.speaker == utterance.speaker is not None
        and utterance.start - latest.end < _PARAGRAPH_PAUSE_S
        and utterance.start - first.start < _LONGEST_PARAGRAPH_S
    ):
        page.paragraph = first, utterance
        return f" {literal(utterance.text)}"
    page.paragraph = utterance, utterance
    name = f"**{literal(who(utterance) or UNKNOWN_SPEAKER.title())}** " * page.named
    return f"\n\n{name}({page.stamp(utterance.start)}): {literal(utterance.text)}"
