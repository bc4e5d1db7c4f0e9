"""Transcripts as text, JSON and subtitles."""

import heapq
import html
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from micpick_client.schemas import Utterance


def _clock(seconds: float, separator: str) -> str:
    whole, milliseconds = divmod(max(0, round(seconds * 1000)), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{separator}{milliseconds:03}"


def _span(utterance: Utterance, zero_s: float, separator: str) -> str:
    return " --> ".join(_clock(at - zero_s, separator) for at in (utterance.start, utterance.end))


def _line(text: str) -> str:
    return " ".join(text.split())


def _srt(number: int, utterance: Utterance, zero_s: float) -> str:
    # SRT has no escapes, and players read <tags> and {codes}: look-alikes stand in.
    text = _line(utterance.text).translate(str.maketrans("<>{}", "\u2039\u203a()"))
    return f"{number}\n{_span(utterance, zero_s, ',')}\n{text}\n\n"


def _vtt(number: int, utterance: Utterance, zero_s: float) -> str:
    return f"{_span(utterance, zero_s, '.')}\n{html.escape(_line(utterance.text), False)}\n\n"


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
    """`item` takes the utterance's number from 1, and the time that subtitles count from."""

    media_type: str
    suffix: str
    item: Callable[[int, Utterance, float], str]
    head: str = ""
    tail: str = ""

    def whole(self, utterances: Iterable[Utterance]) -> str:
        ordered = sorted(utterances, key=lambda utterance: utterance.start)
        items = (self.item(number, utterance, 0) for number, utterance in enumerate(ordered, 1))
        return self.head + "".join(items) + self.tail


EXPORTS = {
    "text": Export("text/plain; charset=utf-8", "txt", lambda n, u, zero_s: f"{_line(u.text)}\n"),
    "json": Export(
        "application/json",
        "json",
        lambda n, u, zero_s: ("," if n > 1 else "") + f"\n{u.model_dump_json()}",
        head='{"utterances": [',
        tail="\n]}\n",
    ),
    "srt": Export("application/x-subrip; charset=utf-8", "srt", _srt),
    "vtt": Export("text/vtt; charset=utf-8", "vtt", _vtt, head="WEBVTT\n\n"),
}
