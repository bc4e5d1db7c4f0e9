"""What stays of a turn's first text beside the reviser's."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from statistics import fmean

from micpick_models.timed_words import TimedWord, letters_of

# A word that is likelier right than wrong lowers the error rate by staying.
_LIKELY = 0.5
# Two recognizers time one sound a little differently. With less, a word stays beside its own
# replacement; with more, a short one that was left out is lost.
_BESIDE_S = 0.1


def merged(first: Sequence[TimedWord], revised: list[TimedWord]) -> list[TimedWord] | None:
    """The reviser's words, and those of the first text that it left out but that were likely said.

    Large models tidy speech: they drop repetitions, false starts, and whatever falls at the end
    of their audio. No word of theirs is ever overruled. None: the first text stands as it is.
    """
    if not revised:
        return None if first and fmean(word.confidence for word in first) >= _LIKELY else []
    words: list[TimedWord] = []
    old, new = ([letters_of(word.text) for word in each] for each in (first, revised))
    matcher = SequenceMatcher(None, old, new, autojunk=False)
    for kind, start, stop, since, until in matcher.get_opcodes():
        theirs = revised[since:until]
        left_out = [
            word
            for word in first[start:stop]
            if kind != "equal" and word.confidence >= _LIKELY and not _under(word, theirs)
        ]
        words += sorted([*theirs, *left_out], key=lambda word: word.start_s) if left_out else theirs
    return words


def _under(word: TimedWord, others: list[TimedWord]) -> bool:
    return any(o.start_s - _BESIDE_S < word.middle_s < o.end_s + _BESIDE_S for o in others)
