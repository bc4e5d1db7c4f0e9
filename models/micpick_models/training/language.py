"""The language model of conversation, from transcripts."""

from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from micpick_models.errors import CorpusError
from micpick_models.search.build import CONVERSATION_FILE
from micpick_models.search.lexicon import Lexicon
from micpick_models.search.ngrams import estimate, sentences

# It sounds just as "a" does, and would be written for it.
_LEFT_OUT = "uh"
_LEAST_TRIGRAMS = 2  # those seen only once are most of the size, and predict little
_MOST_WORDS = 4_000_000  # with more, the contexts' numbers might not fit in their bits


def train_language(texts: Iterable[str], output: Path) -> int:
    """Write the model, and return how many words it learned from.

    A word that the dictionary lacks, or that was broken off, ends its sentence.
    """
    known = Lexicon().entries.usual().__contains__
    said = [
        tuple(run)
        for text in texts
        for sentence in sentences(text)
        for sayable, run in groupby((word for word in sentence if word != _LEFT_OUT), known)
        if sayable
    ]
    if not 0 < (count := sum(map(len, said))) <= _MOST_WORDS:
        raise CorpusError(f"the text has {count} English words; it needs 1 to {_MOST_WORDS}")
    output.mkdir(parents=True, exist_ok=True)
    estimate(said, _LEAST_TRIGRAMS).save(output / CONVERSATION_FILE)
    return count
