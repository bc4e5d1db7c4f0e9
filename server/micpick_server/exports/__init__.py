"""Transcripts as text, JSON, subtitles, minutes, and the formats of scoring tools."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from micpick_client.schemas import Gap, Utterance
from micpick_server.exports import entries, gaps
from micpick_server.exports.minutes import Minutes, minutes_of
from micpick_server.exports.page import UNKNOWN_SPEAKER, Page, who
from micpick_server.exports.web_page import as_html
from micpick_server.exports.word_file import as_docx
from micpick_server.subtitles.cues import Cue, Cues

__all__ = ["EXPORTS", "UNKNOWN_SPEAKER", "Export", "Page", "who"]


@dataclass(frozen=True)
class Export:
    """Attributes:
    gap: Writes one among the utterances, in a format that does so.
    has_speakers: It shows them even if not asked to.
    """

    media_type: str
    suffix: str
    entry: Callable[[Utterance, Page], str]
    head: Callable[[Page], str] = lambda page: ""
    tail: Callable[[Page], str] = lambda page: ""
    gap: Callable[[Gap, Page], str] | None = None
    has_speakers: bool = False
    has_date: bool = False

    @property
    def is_text(self) -> bool:
        return not self.media_type.startswith("application/vnd.")

    def item(self, utterance: Utterance, page: Page) -> str:
        """Utterances come in order of start."""
        page.number += 1
        shown = utterance if page.named else utterance.model_copy(update={"speaker_name": None})
        return self._gaps(page, utterance.start) + self.entry(shown, page)

    def until(self, page: Page, before_s: float = math.inf) -> str:
        """What it has held back, and can write now that no utterance is to start before then."""
        return ""

    def end(self, page: Page) -> bytes:
        """All that is left once the last utterance has come."""
        return (self.until(page) + self._gaps(page) + self.tail(page)).encode(errors="replace")

    def _gaps(self, page: Page, before_s: float = math.inf) -> str:
        text = ""
        while self.gap and page.gaps and page.gaps[0].start < before_s:
            text += self.gap(page.gaps.pop(0), page)
        return text

    def whole(self, utterances: Iterable[Utterance], page: Page) -> bytes:
        items = [self.item(each, page) for each in sorted(utterances, key=lambda u: u.start)]
        return (self.head(page) + "".join(items)).encode(errors="replace") + self.end(page)


@dataclass(frozen=True, kw_only=True)
class Document(Export):
    """It opens with who was there, and so is written at the end."""

    entry: Callable[[Utterance, Page], str] = entries.as_text
    write: Callable[[Minutes], bytes]
    has_speakers: bool = True
    has_date: bool = True

    def item(self, utterance: Utterance, page: Page) -> str:
        page.number += 1
        ends = utterance.words[:1] + utterance.words[1:][-1:]  # they tell for how long it was said
        page.lines.append(utterance.model_copy(update={"ranking": [], "words": ends}))
        return ""

    def end(self, page: Page) -> bytes:
        return self.write(minutes_of(page))


@dataclass(frozen=True, kw_only=True)
class Subtitles(Export):
    """`labels_show`: they are part of the text, and take up space."""

    entry: Callable[[Utterance, Page], str] = entries.as_text
    cue: Callable[[Cue, Page], str]
    labels_show: bool

    def item(self, utterance: Utterance, page: Page) -> str:
        page.number += 1
        page.cues = page.cues or Cues(self.labels_show)
        page.cues.add(utterance, page.label(utterance))
        return self.until(page, utterance.start)

    def until(self, page: Page, before_s: float = math.inf) -> str:
        text = ""
        for cue in page.cues.release(before_s, page.end_s) if page.cues else ():
            page.cue_number += 1
            text += self.cue(cue, page)
        return text


EXPORTS = {
    "text": Export("text/plain; charset=utf-8", "txt", entries.as_text, gap=gaps.as_text),
    "json": Export(
        "application/json",
        "json",
        lambda utterance, page: entries.element(utterance.model_dump_json(), page),
        head=lambda page: '{"utterances": [',
        tail=gaps.json_tail,
        has_speakers=True,
    ),
    "srt": Subtitles(
        "application/x-subrip; charset=utf-8", "srt", cue=entries.as_srt, labels_show=True
    ),
    "vtt": Subtitles(
        "text/vtt; charset=utf-8",
        "vtt",
        head=lambda page: "WEBVTT\n\n",
        cue=entries.as_vtt,
        labels_show=False,
    ),
    "markdown": Export(
        "text/markdown; charset=utf-8",
        "md",
        entries.as_markdown,
        head=lambda page: f"# {entries.literal(page.title)}",
        tail=lambda page: "\n",
        gap=gaps.as_markdown,
        has_speakers=True,
    ),
    "docx": Document(
        "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
        "docx",
        write=as_docx,
    ),
    "html": Document("text/html; charset=utf-8", "html", write=as_html),
    "rttm": Export("text/plain; charset=utf-8", "rttm", entries.as_rttm, has_speakers=True),
    "seglst": Export(
        "application/json",
        "seglst.json",
        entries.as_seglst,
        head=lambda page: "[",
        tail=lambda page: "\n]\n",
        has_speakers=True,
    ),
}
