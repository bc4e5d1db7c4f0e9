"""Which of the recognizer's words are right."""

from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from micpick_dsp.types import Flags
from micpick_models.built_in import BuiltIn
from micpick_models.search.lexicon import spoken_words
from micpick_models.training.data.features import Example


def right(said: str, written: Sequence[str]) -> Flags:
    """(written,) whether each word is one that was said, in its place."""
    parts = [(number, part) for number, word in enumerate(written) for part in spoken_words(word)]
    flags = np.ones(len(written), bool)
    for edit in Levenshtein.editops([part for _, part in parts], spoken_words(said)):
        if edit.tag != "insert":
            flags[parts[edit.src_pos][0]] = False
    return flags


def word_errors(examples: Sequence[Example], recognizer: BuiltIn) -> int:
    """Of the first pass."""
    heard = (" ".join(example.decoded_by(recognizer).first_pass.best.words) for example in examples)
    return sum(
        Levenshtein.distance(spoken_words(example.text), spoken_words(text))
        for example, text in zip(examples, heard, strict=True)
    )
