"""What a document that is sent says, whatever its format."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from micpick_client.schemas import Point, Utterance
from micpick_server.exports.page import UNKNOWN_SPEAKER, Page, one_line, who
from micpick_server.speakers.embeddings import talk_s

_UNWRITABLE = re.compile("[\x00-\x08\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # in XML
_PAUSE_S = 2  # that ends a paragraph whose speaker is not known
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
    speeches = [*_speeches(lines)]
    paragraphs = [
        Paragraph(
            _name(own[0]) * named, page.stamp(own[0].start), _plain(" ".join(u.text for u in own))
        )
        for own in speeches
    ]
    places = {u.id: (n, page.stamp(u.start)) for n, own in enumerate(speeches) for u in own}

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


def _speeches(lines: list[Utterance]) -> Iterator[list[Utterance]]:
    """A speaker's consecutive lines."""
    own: list[Utterance] = []
    for line in lines:
        if own and not (
            (who(line), line.meeting) == (who(own[-1]), own[-1].meeting)
            and (who(line) or line.start - own[-1].end < _PAUSE_S)
        ):
            yield own
            own = []
        own.append(line)
    if own:
        yield own


def _attendance(lines: list[Utterance]) -> list[tuple[str, str, str]]:
    talks_ms = Counter[str]()
    for line in lines:
        talks_ms[_name(line)] += round(1000 * talk_s(line))
    return [
        (name, _duration(ms / 1000), f"{ms / (talks_ms.total() or 1):.0%}")
        for name, ms in talks_ms.most_common()
    ]


def _duration(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def _subtitle(page: Page) -> str:
    parts = [f"{page.started:%Y-%m-%d %H:%M %Z}".strip()] if page.started else []
    if page.lines:
        end_s = page.end_s if page.end_s < float("inf") else max(line.end for line in page.lines)
        parts.append(_duration(page.seconds(end_s)))
    return " \u00b7 ".join(parts)
