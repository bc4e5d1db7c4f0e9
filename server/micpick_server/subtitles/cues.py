"""Where one cue ends and the next begins.

Many players show one cue at a time, so cues never overlap: all talkers' words are put in order of
time, and that row is cut where it costs the reader least.
"""

import math
from bisect import insort
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from micpick_client.schemas import Utterance
from micpick_server.subtitles.layout import Line, break_cost, laid_out
from micpick_server.subtitles.words import CueSpeaker, Word, words_of

LONGEST_S, SHORTEST_S = 7.0, 1.0  # subtitlers' usual limits: longer is read twice, shorter missed
_LETTERS_A_SECOND = 17  # that people read with ease; they can do a quarter more
_LINGER_S = 2.0  # after its last word. More gives slow readers time, but outstays the talk
# A cue that is shorter than the first is not seen. The second keeps a cue's start and end apart
# when they are written in milliseconds.
_FLASH_S, _INSTANT_S = 0.3, 0.002
_WINDOW = 80  # words that are weighed at once. More find hardly better cuts, and come out later
# Weighed against `break_cost`: each cue, a second voice in it, too little time to read it, a second
# of pause within it, and a sentence's end within it. More of the first gives fuller cues.
_CUE_COST, _VOICE_COST, _HURRY_COST, _WAIT_COST, _INNER_END_COST = 2.0, 4.0, 30.0, 6.0, 1.5
_LONGEST_INNER_PAUSE_S = 0.6  # after a longer one, words would show well before they are said


@dataclass(frozen=True)
class Cue:
    start: float
    end: float
    lines: list[Line]


class Cues:
    """The cues are the same however often `release` is called."""

    def __init__(self, labels_show: bool) -> None:
        self._labels_show = labels_show
        self._words: list[Word] = []
        self._latest: tuple[object, CueSpeaker, float] = (None, CueSpeaker(0, ""), 0)
        self._free_s = -math.inf
        self._rows: dict[str, int] = {}

    def add(self, utterance: Utterance, label: str) -> None:
        """In order of start."""
        talker, (before, voice, ended_s) = utterance.speaker or utterance.channel, self._latest
        words = words_of(utterance, voice)
        if not words:
            return
        if (talker, label) != (before, voice.label) or words[0].start < ended_s - _FLASH_S:
            words = words_of(utterance, voice := CueSpeaker(voice.number + 1, label, talker))
        self._latest = talker, voice, words[-1].end
        for word in words:
            insort(self._words, word, key=lambda word: word.start)

    def release(self, before_s: float, end_s: float = math.inf) -> Iterator[Cue]:
        """Those that can no longer change, now that no word is to come before this time.

        None goes on beyond `end_s`.
        """
        while count := self._run(before_s):
            words = self._words[:count]
            cuts = self._cuts(words)
            if count == _WINDOW:
                cuts = cuts[: max(2, len(cuts) // 2)]
            following_s = [*(word.start for word in self._words[: count + 1]), math.inf]
            for first, stop in pairwise(cuts):
                latest_s = math.floor(min(end_s * 1000, 2**53)) / 1000
                latest_s -= _INSTANT_S * (len(self._words) - stop)
                yield self._cue(words[first:stop], following_s[stop], latest_s)
            del self._words[: cuts[-1]]

    def _run(self, before_s: float) -> int:
        """How many words come before a long silence, up to _WINDOW; 0 if that is not yet known."""
        ended_s = math.inf
        for count, word in enumerate(self._words):
            if min(word.start, before_s) > ended_s + _LINGER_S:
                return count
            if word.start >= before_s:
                return 0
            if count == _WINDOW:
                return count
            ended_s = max(ended_s, word.end) if count else word.end
        return len(self._words) if before_s > ended_s + _LINGER_S else 0

    def _cuts(self, words: Sequence[Word]) -> list[int]:
        """The cheapest way through, by dynamic programming."""
        breaks, upcoming = [], dict[CueSpeaker, Word]()
        for word in reversed(words):
            breaks.append(break_cost(word, upcoming.get(word.voice)))
            upcoming[word.voice] = word
        breaks.reverse()
        best: list[tuple[float, list[int]]] = [(0, [0]), *[(math.inf, [])] * len(words)]
        for first in range(len(words)):
            open_breaks, inner, ended_s = dict[CueSpeaker, float](), 0.0, words[first].start
            latest: dict[CueSpeaker, Word] = {}
            for stop, word in enumerate(words[first:], first + 1):
                own = words[first:stop]
                layout = laid_out(own, self._labels_show)
                if layout is None or (len(own) > 1 and word.end - own[0].start > LONGEST_S):
                    break
                if (before := latest.get(word.voice)) and before.pause_s is None:
                    inner += _VOICE_COST
                inner += _INNER_END_COST * (open_breaks.get(word.voice) == 0)
                latest[word.voice] = word
                inner += _WAIT_COST * max(word.start - ended_s - _LONGEST_INNER_PAUSE_S, 0)
                open_breaks[word.voice], ended_s = breaks[stop - 1], max(ended_s, word.end)
                shown_s = words[stop].start - own[0].start if stop < len(words) else math.inf
                cost = (
                    best[first][0]
                    + _CUE_COST
                    + _VOICE_COST * (len(open_breaks) - 1)
                    + _HURRY_COST * max(1 - shown_s / max(SHORTEST_S, _reading_s(own) * 0.8), 0)
                    + sum(open_breaks.values())
                    + inner
                    + layout[1]
                )
                if cost < best[stop][0]:
                    best[stop] = cost, [*best[first][1], stop]
        return best[-1][1]

    def _cue(self, words: Sequence[Word], following_s: float, latest_s: float) -> Cue:
        start = max(min(words[0].start, latest_s - _INSTANT_S), self._free_s)
        spoken_s = max(word.end for word in words)
        wanted_s = max(spoken_s + _FLASH_S, start + SHORTEST_S, start + _reading_s(words))
        end = min(wanted_s, spoken_s + _LINGER_S, start + LONGEST_S, following_s)
        self._free_s = min(max(end, start + _FLASH_S), latest_s)
        layout = laid_out(words, self._labels_show)
        assert layout is not None
        return Cue(start, self._free_s, self._in_their_rows(layout[0]))

    def _in_their_rows(self, lines: list[Line]) -> list[Line]:
        """Two who talk at once keep the line that each had when they last shared a cue."""
        talkers = [line[0][0].talker for line in lines]
        if len({*talkers}) < 2:
            return lines
        kept = [self._rows[each] == row for row, each in enumerate(talkers) if each in self._rows]
        if kept and not any(kept):
            lines, talkers = lines[::-1], talkers[::-1]
        self._rows = {talker: row for row, talker in enumerate(talkers)}
        return lines


def _reading_s(words: Sequence[Word]) -> float:
    return sum(len(word.text) + 1 for word in words) / _LETTERS_A_SECOND
