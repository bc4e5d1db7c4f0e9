"""The words of one cue on its two lines, and what a break after a word costs the reader."""

import re
from collections.abc import Sequence
from itertools import accumulate, groupby

from micpick_server.subtitles.words import LINE, CueSpeaker, Word

Line = list[tuple[CueSpeaker, str]]
"""What each talker says on it."""

_SENTENCE_END = re.compile(r"[.?!\u2026\u3002\uff01\uff1f\u061f\u0964][\"'\u201d\u2019)]*$")
_CLAUSE_END = re.compile(r"[,;:\u2014\u3001\uff0c\u060c][\"'\u201d\u2019)]*$")
_TITLES = ("mr.", "mrs.", "ms.", "dr.", "st.")
# A break after one of these parts it from what it introduces; before one, it is natural.
_LEADING = re.compile(
    r"an?|the|my|your|his|our|their|of|to|in|on|at|for|with|from|by|and|but|or|if|which|who|when"
)
# A name may fill a line of its own. Beside words it takes a third at most, to leave them room.
_LONGEST_LABEL, _LONGEST_SHARED_LABEL = LINE - 1, 14
_PAUSE_S = 0.35  # a pause so long is heard as a break, and counts in full


def break_cost(word: Word, following: Word | None) -> float:
    """0 at the end of a sentence, and up to 12 inside a phrase."""
    text = word.text.lower()
    if _SENTENCE_END.search(text) and text not in _TITLES:
        return 0
    if word.pause_s is None:
        return 0.5
    pause = min(word.pause_s / _PAUSE_S, 1)
    if _CLAUSE_END.search(text):
        return 2 - pause
    cost = 9.0
    if _LEADING.fullmatch(text) or text in _TITLES:
        cost = 12
    elif following is not None and _LEADING.fullmatch(following.text):
        cost = 8
    return cost * (1 - 0.85 * pause)


def laid_out(words: Sequence[Word], labels_show: bool) -> tuple[list[Line], float] | None:
    """With the cost of its line break; None if they do not fit.

    Where two talk, each has a line, which opens with their label or else a dash.
    """
    voices = list(dict.fromkeys(word.voice for word in words))
    if len(voices) > 2:
        return None
    items: list[
        tuple[CueSpeaker, str, float]
    ] = []  # each with its leading space, and a break's cost
    for voice in voices:
        own = [word for word in words if word.voice == voice]
        if labels_show and voice.label:
            items.append((voice, f" {_shortened(voice.label, len(voices) > 1)}:", 9))
        dash = "- " * (len(voices) > 1 and not (labels_show and voice.label))
        for word, following in zip(own, [*own[1:], None], strict=True):
            text = f" {dash}{word.text}" if word is own[0] else " " * (not word.joined) + word.text
            cost = break_cost(word, following) / 5 if following else 0
            items.append((voice, text, cost))
    widths = list(accumulate(len(text) for _, text, _ in items))
    if len(voices) == 1 and widths[-1] - 1 <= LINE:
        return [_line(items)], 0
    options = [
        (cost + abs(2 * width - widths[-1]) / LINE, at)
        for at, ((_, _, cost), width) in enumerate(zip(items[:-1], widths, strict=False), 1)
        if width - 1 <= LINE and widths[-1] - width - items[at][1].startswith(" ") <= LINE
        if len(voices) == 1 or items[at - 1][0] != items[at][0]
    ]
    if not options:
        return None
    cost, at = min(options)
    return [_line(items[:at]), _line(items[at:])], cost


def _shortened(label: str, shared: bool) -> str:
    most = _LONGEST_SHARED_LABEL if shared else _LONGEST_LABEL
    return label if len(label) <= most else label[: most - 1] + "\u2026"


def _line(items: list[tuple[CueSpeaker, str, float]]) -> Line:
    return [
        (voice, "".join(text for _, text, _ in same).strip())
        for voice, same in groupby(items, lambda item: item[0])
    ]
