"""NIST's ways to accept more than one transcript: `(uh)` may be left out, `{ a / b }` is either."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_MARKS = re.compile(r"([{}/()])")
_DEEPEST = 20  # of nested braces: beyond any real transcript, and within Python's recursion limit


@dataclass(frozen=True)
class Omissible:
    word: str


@dataclass(frozen=True)
class Either:
    options: tuple[tuple["Item", ...], ...]


Item = str | Omissible | Either


def scored_words(text: str) -> list[str]:
    """Words without case or punctuation, and with "Mr." and "Mrs." spelled out."""
    text = unicodedata.normalize("NFKC", text).lower().replace("\u2019", "'")
    return re.findall(r"(?:[^\W_]|')+", text.replace("mrs.", "missus").replace("mr.", "mister"))


def parse(text: str) -> tuple[Item, ...]:
    """Raises ValueError for a brace or parenthesis without its partner."""
    open_options: list[list[list[Item]]] = [[[]]]
    parentheses = 0
    for part in _MARKS.split(text):
        if part in ("(", ")"):
            parentheses += 1 if part == "(" else -1
        elif part == "{":
            open_options.append([[]])
        elif part == "}" and len(open_options) > 1:
            options = open_options.pop()
            open_options[-1][-1].append(Either(tuple(map(tuple, options))))
        elif part == "/" and len(open_options) > 1:
            open_options[-1].append([])
        else:
            words = scored_words(part)
            open_options[-1][-1] += map(Omissible, words) if parentheses else words
        if parentheses < 0 or len(open_options) > _DEEPEST:
            break
    if parentheses or len(open_options) > 1 or text.count("{") != text.count("}"):
        raise ValueError("a brace or parenthesis has no partner")
    return tuple(open_options[0][0])


def first_reading(items: Sequence[Item]) -> Iterator[str]:
    for item in items:
        if isinstance(item, Either):
            yield from first_reading(item.options[0])
        else:
            yield item.word if isinstance(item, Omissible) else item


def nearest_reading(
    items: Sequence[Item], heard: Sequence[str], within: bool = False
) -> tuple[list[str], int]:
    """The reading with the fewest errors, and how many omissible words it leaves out.

    Args:
        within: `heard` may have other talk before and after.
    """
    if all(isinstance(item, str) for item in items):
        return list(first_reading(items)), 0
    search = _Search(np.array(heard, str))
    costs = search.through(items, np.arange(len(heard) + 1) * (not within))
    end = len(heard) - int(costs[::-1].argmin()) * within
    said = search.back(items, end)[1][::-1]
    return [word for word in said if word], said.count("")


_Costs = NDArray[np.int_]


class _Search:
    """Levenshtein's, a row for each word. `back` undoes what `through` has done, in reverse."""

    def __init__(self, heard: NDArray[np.str_]) -> None:
        self._heard, self._places = heard, np.arange(len(heard) + 1)
        self._rows: dict[int, list[_Costs]] = {}

    def through(self, items: Sequence[Item], costs: _Costs) -> _Costs:
        rows = [costs]
        for item in items:
            if isinstance(item, Either):
                costs = np.min([self.through(option, costs) for option in item.options], axis=0)
            else:
                word, omitted = _word_and_cost(item)
                costs, before = costs + omitted, costs
                costs[1:] = np.minimum(costs[1:], before[:-1] + (self._heard != word))
                costs = np.minimum.accumulate(costs - self._places) + self._places
            rows.append(costs)
        self._rows[id(items)] = rows
        return costs

    def back(self, items: Sequence[Item], at: int) -> tuple[int, list[str]]:
        """Where the items start if they end at `at`; their words, last first, "" if omitted."""
        rows, said = self._rows[id(items)], []
        for item, before, after in zip(items[::-1], rows[-2::-1], rows[:0:-1], strict=True):
            if isinstance(item, Either):
                ends = [self._rows[id(o)][-1] if o else before for o in item.options]
                option = item.options[[end[at] for end in ends].index(after[at])]
                at, words = self.back(option, at) if option else (at, [])
                said += words
                continue
            word, omitted = _word_and_cost(item)
            while True:
                if at and before[at - 1] + (self._heard[at - 1] != word) == after[at]:
                    at, said = at - 1, [*said, word]
                elif before[at] + omitted == after[at]:
                    said.append(word * omitted)
                else:
                    at -= 1
                    continue
                break
        return at, said


def _word_and_cost(item: str | Omissible) -> tuple[str, int]:
    return (item.word, 0) if isinstance(item, Omissible) else (item, 1)
