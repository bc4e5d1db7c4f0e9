"""Transcripts as text, JSON, subtitles, minutes, and the formats of scoring tools."""

import heapq
import html
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

from micpick_client.schemas import Utterance
from micpick_server.speakers.embeddings import spoken
from micpick_server.subtitles.cues import Cue, Cues

UNKNOWN_SPEAKER = "unknown"
_PARAGRAPH_PAUSE_S, _LONGEST_PARAGRAPH_S = 10, 60


@dataclass
class Page:
    """What an export knows beside the utterance in hand.

    Attributes:
        title: Of the meeting, the room or the recording.
        zero_s: The time that subtitles and minutes count from.
        labelled: Speakers are shown in the formats that otherwise have none.
        number: Of the utterance in hand, from 1.
        paragraph: The first and the latest utterance of the minutes' open paragraph.
        cues: The words that are not yet in a subtitle.
    """

    title: str
    zero_s: float = 0
    labelled: bool = False
    number: int = 0
    paragraph: tuple[Utterance, Utterance] | None = None
    cues: Cues | None = None
    cue_number: int = 0

    def label(self, utterance: Utterance) -> str:
        return _line(who(utterance) or "") if self.labelled else ""

    def seconds(self, at: float) -> float:
        return round(max(at - self.zero_s, 0), 3)


def who(utterance: Utterance) -> str | None:
    return utterance.speaker_name or utterance.speaker


def _clock(seconds: float, separator: str) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{separator}{milliseconds:03}"


def _span(cue: Cue, page: Page, separator: str) -> str:
    return " --> ".join(_clock(page.seconds(at), separator) for at in (cue.start, cue.end))


def _line(text: str) -> str:
    return " ".join(text.split())


def _text(utterance: Utterance, page: Page) -> str:
    return ": ".join(filter(None, (page.label(utterance), _line(utterance.text)))) + "\n"


def _srt(cue: Cue, page: Page) -> str:
    text = "\n".join(" ".join(part for _, part in line) for line in cue.lines)
    # SRT has no escapes, and players read <tags> and {codes}: look-alikes stand in.
    text = text.translate(str.maketrans("<>{}", "\u2039\u203a()"))
    return f"{page.cue_number}\n{_span(cue, page, ',')}\n{text}\n\n"


def _vtt(cue: Cue, page: Page) -> str:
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


def _element(value: str, page: Page) -> str:
    return ("," if page.number > 1 else "") + f"\n{value}"


def _field(text: str) -> str:
    """RTTM has no quoting, spaces part its fields, and its readers take some words for none."""
    field = re.sub(r"[^\w.-]+", "_", text)
    return f"{field}_" if field.lower() in ("", "na", "nan", "-nan", "none", "null") else field


def _rttm(utterance: Utterance, page: Page) -> str:
    # Scorers count the silence that pads an utterance as a false alarm.
    start, end = map(page.seconds, spoken(utterance))
    # With the id in it, no two names come to one field.
    speaker = "_".join(filter(None, (utterance.speaker, utterance.speaker_name)))
    return (
        f"SPEAKER {_field(page.title)} 1 {start:.3f} {end - start:.3f} <NA> <NA> "
        f"{_field(speaker or UNKNOWN_SPEAKER)} <NA> <NA>\n"
    )


def _seglst(utterance: Utterance, page: Page) -> str:
    segment = {
        "session_id": page.title,
        "speaker": who(utterance) or UNKNOWN_SPEAKER,
        "start_time": page.seconds(utterance.start),
        "end_time": page.seconds(utterance.end),
        "words": _line(utterance.text),
    }
    return _element(json.dumps(segment), page)


def _literal(text: str) -> str:
    """Markdown that shows as this text, anywhere but at the start of a line."""
    escaped = re.sub(r"([\\`*_\[\]#|~$])", r"\\\1", _line(text))
    return html.escape(escaped, False)


def _markdown(utterance: Utterance, page: Page) -> str:
    first, latest = page.paragraph or (None, utterance)
    if (
        first is not None
        and latest.speaker == utterance.speaker is not None
        and utterance.start - latest.end < _PARAGRAPH_PAUSE_S
        and utterance.start - first.start < _LONGEST_PARAGRAPH_S
    ):
        page.paragraph = first, utterance
        return f" {_literal(utterance.text)}"
    page.paragraph = utterance, utterance
    time = _clock(page.seconds(utterance.start), ".").partition(".")[0]
    name = _literal(who(utterance) or UNKNOWN_SPEAKER.title())
    return f"\n\n**{name}** ({time}): {_literal(utterance.text)}"


class StartOrder:
    """Utterances come as they end, and a transcript lists them as they start."""

    def __init__(self) -> None:
        self._held: list[tuple[float, int, Utterance]] = []
        self._count = 0

    def add(self, utterance: Utterance) -> None:
        self._count += 1
        heapq.heappush(self._held, (utterance.start, self._count, utterance))

    def release(self, before_s: float = math.inf) -> Iterator[Utterance]:
        """Those that start before a time, once none is to come that does."""
        while self._held and self._held[0][0] < before_s:
            yield heapq.heappop(self._held)[2]


@dataclass(frozen=True)
class Export:
    """`has_speakers`: it shows them even if not asked to."""

    media_type: str
    suffix: str
    entry: Callable[[Utterance, Page], str]
    head: Callable[[Page], str] = lambda page: ""
    tail: str = ""
    has_speakers: bool = False

    def item(self, utterance: Utterance, page: Page) -> str:
        """Utterances come in order of start."""
        page.number += 1
        return self.entry(utterance, page)

    def until(self, page: Page, before_s: float = math.inf) -> str:
        """What it has held back, and can write now that no utterance is to start before then."""
        return ""

    def whole(self, utterances: Iterable[Utterance], page: Page) -> str:
        items = [self.item(each, page) for each in sorted(utterances, key=lambda u: u.start)]
        return self.head(page) + "".join(items) + self.until(page) + self.tail


@dataclass(frozen=True, kw_only=True)
class Subtitles(Export):
    """`labels_show`: they are part of the text, and take up space."""

    entry: Callable[[Utterance, Page], str] = _text
    cue: Callable[[Cue, Page], str]
    labels_show: bool

    def item(self, utterance: Utterance, page: Page) -> str:
        page.number += 1
        page.cues = page.cues or Cues(self.labels_show)
        page.cues.add(utterance, page.label(utterance))
        return self.until(page, utterance.start)

    def until(self, page: Page, before_s: float = math.inf) -> str:
        text = ""
        for cue in page.cues.release(before_s) if page.cues else ():
            page.cue_number += 1
            text += self.cue(cue, page)
        return text


EXPORTS = {
    "text": Export("text/plain; charset=utf-8", "txt", _text),
    "json": Export(
        "application/json",
        "json",
        lambda utterance, page: _element(utterance.model_dump_json(), page),
        head=lambda page: '{"utterances": [',
        tail="\n]}\n",
        has_speakers=True,
    ),
    "srt": Subtitles("application/x-subrip; charset=utf-8", "srt", cue=_srt, labels_show=True),
    "vtt": Subtitles(
        "text/vtt; charset=utf-8",
        "vtt",
        head=lambda page: "WEBVTT\n\n",
        cue=_vtt,
        labels_show=False,
    ),
    "markdown": Export(
        "text/markdown; charset=utf-8",
        "md",
        _markdown,
        head=lambda page: f"# {_literal(page.title)}",
        tail="\n",
        has_speakers=True,
    ),
    "rttm": Export("text/plain; charset=utf-8", "rttm", _rttm, has_speakers=True),
    "seglst": Export(
        "application/json",
        "seglst.json",
        _seglst,
        head=lambda page: "[",
        tail="\n]\n",
        has_speakers=True,
    ),
}
