"""What a document that is sent says, whatever its format."""

import heapq
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from micpick_client.schemas import Gap, Point, Utterance
from micpick_server.exports.page import UNKNOWN_SPEAKER, Page, duration, gap_in_words, one_line, who
from micpick_server.speakers.embeddings import talk_s

_UNWRITABLE = re.compile("[\x00-\x08\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # in XML
_PAUSE_S = 2  # ends a paragraph whose speaker is not known, since another may well go on
COLUMNS = ("Who was there", "Talk", "Share")


@dataclass(frozen=True)
class Paragraph:
    """`name` is empty where speakers are not shown."""

    name: str
    stamp: str
    text: str


@dataclass(frozen=True)
class Statement:
    """Of a summary. `places` are the numbers of the paragraphs that it rests on, with a time."""

    text: str
    places: list[tuple[int, str]]


@dataclass(frozen=True)
class Minutes:
    """Attributes:
    subtitle: Date and length.
    attendance: A row of COLUMNS for each speaker, whoever talked most first.
    draft: The warning that goes before the `sections` of a summary, if there is one.
    """

    title: str
    subtitle: str
    attendance: list[tuple[str, str, str]]
    draft: str
    sections: dict[str, list[Statement]]
    paragraphs: list[Paragraph]


def minutes_of(page: Page) -> Minutes:
    lines, summary = page.lines, page.summary
    named = page.named and any(map(who, lines))
    paragraphs, places = list[Paragraph](), dict[str, tuple[int, str]]()
    for own in _speeches(heapq.merge(lines, page.gaps, key=lambda each: each.start)):
        if isinstance(own, Gap):
            paragraphs.append(Paragraph("", page.stamp(own.start), _plain(gap_in_words(own))))
            continue
        places |= {line.id: (len(paragraphs), page.stamp(line.start)) for line in own}
        text = _plain(" ".join(line.text for line in own))
        paragraphs.append(Paragraph(_name(own[0]) * named, page.stamp(own[0].start), text))

    def statements(points: list[Point]) -> list[Statement]:
        cited = [sorted(places[u] for u in point.utterances if u in places) for point in points]
        return [
            Statement(_plain(point.text), sorted(dict(reversed(own)).items()))
            for point, own in zip(points, cited, strict=True)
            if own
        ]

    sections, draft = {}, ""
    if summary is not None:
        draft = _plain(f"Draft: written by the language model {summary.model}, and not checked.")
        kinds = {"Summary": summary.summary, "Decisions": summary.decisions}
        kinds["Actions"] = summary.actions
        sections = {title: found for title, own in kinds.items() if (found := statements(own))}
    attendance = _attendance(lines) if named else []
    return Minutes(_plain(page.title), _subtitle(page), attendance, draft, sections, paragraphs)


def _plain(text: str) -> str:
    return one_line(_UNWRITABLE.sub("", text))


def _name(line: Utterance) -> str:
    return _plain(who(line) or UNKNOWN_SPEAKER.title())


def _speeches(entries: Iterable[Utterance | Gap]) -> Iterator[list[Utterance] | Gap]:
    """A speaker's consecutive lines, and the gaps between them."""
    own: list[Utterance] = []
    for entry in entries:
        if own and (isinstance(entry, Gap) or not _goes_on(own[-1], entry)):
            yield own
            own = []
        if isinstance(entry, Gap):
            yield entry
        else:
            own.append(entry)
    if own:
        yield own


def _goes_on(before: Utterance, line: Utterance) -> bool:
    same = (who(line), line.meeting) == (who(before), before.meeting)
    return same and bool(who(line) or line.start - before.end < _PAUSE_S)


def _attendance(lines: list[Utterance]) -> list[tuple[str, str, str]]:
    talks_ms = Counter[str]()
    for line in lines:
        talks_ms[_name(line)] += round(1000 * talk_s(line))
    return [
        (name, duration(ms / 1000), f"{ms / (talks_ms.total() or 1):.0%}")
        for name, ms in talks_ms.most_common()
    ]


def _subtitle(page: Page) -> str:
    parts = [f"{page.started:%Y-%m-%d %H:%M %Z}".strip()] if page.started else []
    if page.lines:
        end_s = page.end_s if page.end_s < float("inf") else max(line.end for line in page.lines)
        parts.append(duration(page.seconds(end_s)))
    return " \u00b7 ".join(parts)
