"""Words as chains of units, and their best path through the frames.

A unit is a third of a phone between its two neighbours in the word. Phone 0 is the pause, and the
neighbour at a word's edge. Letters and numbers have units of their own: they are said with
stress, where "to", "be" and "are" are swallowed.
"""

import math
import string
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from micpick_dsp.types import Features, Flags, Indices
from micpick_models.search import paths
from micpick_models.search.lexicon import PHONES, States

PARTS = 3  # states of a phone, as is usual: its onset, middle and end
UNITS = (len(PHONES) + 1, PARTS, 2, len(PHONES) + 1, len(PHONES) + 1)
"""The shape in which they are numbered: phone, part, spelled, the phone before, the one after."""
_CONTEXTS = math.prod(UNITS[2:])
Units = tuple[int, ...]
PAUSE: Units = tuple(part * _CONTEXTS for part in range(PARTS))

_LETTERS = frozenset(string.ascii_lowercase)
_NUMBERS = (
    "oh zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen "
    "fifteen sixteen seventeen eighteen nineteen twenty thirty forty fifty sixty seventy eighty "
    "ninety hundred thousand"
)
_SPELLED = _LETTERS | {*_NUMBERS.split()}
_ALSO_WORDS = {"a", "i", "o", "oh"}


def sounds_of(word: str, pronunciations: Sequence[States]) -> list[Units]:
    """Every way to say a word, from the lexicon's pronunciations."""
    word = word.lower()
    # The dictionary has "a" as an article first, and as a letter last.
    spelled = [_units(each, True) for each in pronunciations[-1 if word == "a" else 0 :]]
    plain = [_units(each, False) for each in pronunciations]
    return spelled + plain if word in _ALSO_WORDS else spelled if word in _SPELLED else plain


def sounds_in_text(
    words: Sequence[str], pronounce: Callable[[str], list[States]]
) -> list[list[Units]]:
    """The same for a transcript, where the other words tell whether "a" is a letter."""
    sounds = [sounds_of(word, pronounce(word)) for word in words]
    spelling = 2 * sum(word in _SPELLED for word in words) > len(words)
    return [
        [each for each in variants if is_spelled(np.array(each)).all() == spelling]
        if word in _ALSO_WORDS
        else variants
        for word, variants in zip(words, sounds, strict=True)
    ]


def _units(pronunciation: States, spelled: bool) -> Units:
    phones = [0, *((state - 1) % len(PHONES) + 1 for state in pronunciation), 0]
    return tuple(
        (phone * PARTS + part) * _CONTEXTS + (spelled * UNITS[3] + before) * UNITS[4] + after
        for before, phone, after in zip(phones, phones[1:], phones[2:], strict=False)
        for part in range(PARTS)
    )


def is_spelled(units: Indices) -> Flags:
    return np.asarray(units % _CONTEXTS >= _CONTEXTS // 2)


def renumbered(numbers: Indices) -> tuple[Indices, Indices]:
    """Those that occur, and the place of each number among them."""
    used, places = np.unique(numbers, return_inverse=True)
    return used, places.astype(np.int32)


def phones_of(units: Indices) -> Indices:
    return np.asarray(units // (PARTS * _CONTEXTS), np.int32)


@dataclass(frozen=True)
class Chain:
    """Given words, in any of their pronunciations, with or without pauses around them.

    Attributes:
        units, words: (nodes,) each one's unit and word number, which is -1 in a pause.
        sources: (nodes, most) as `paths.viterbi` takes them.
    """

    units: Indices
    words: Indices
    sources: Indices

    @classmethod
    def of(cls, words: Sequence[Sequence[Units]]) -> "Chain":
        units: list[int] = []
        owners: list[int] = []
        sources: list[list[int]] = []

        def add(run: Sequence[int], owner: int, after: list[int]) -> int:
            for unit in run:
                sources.append([len(units), *after])
                after = [len(units)]
                units.append(unit)
                owners.append(owner)
            return after[0]

        exits = [0, add(PAUSE, -1, [])]
        for number, variants in enumerate(words):
            ends = [add(variant, number, exits) for variant in variants]
            exits = [*ends, add(PAUSE, -1, ends)]
        add(PAUSE[:1], -1, exits)
        del sources[-1][0]  # the last node only collects the paths
        width = max(map(len, sources))
        table = np.array([row + [-1] * (width - len(row)) for row in sources], np.int32)
        return cls(np.array(units, np.int32), np.array(owners, np.int32), table)

    def best_path(self, scores: Features, columns: Indices) -> tuple[float, Indices]:
        """Its score and (frames,) nodes, where each node reads its column of (frames, columns)."""
        return paths.viterbi(scores, columns, self.sources)
