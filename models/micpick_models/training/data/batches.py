"""Examples laid end to end in batches of one fixed length, so that no work goes into padding."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from micpick_models.errors import CorpusError, VocabularyError
from micpick_models.networks.encoder import WIDTH
from micpick_models.search.lexicon import Lexicon, States, plain_words, states_of
from micpick_models.training.data.features import Example

_FRAMES = 6_000  # 144 s. More give a steadier gradient, and each step more time and memory
_MASKS_A_FRAME = 0.012  # about 4% of the frames. More overfit less, and learn more slowly
_LONGEST_MASK = 6  # frames: a phone or two. Context could not fill in a whole word


@dataclass(frozen=True)
class Batch:
    encoded: Tensor
    spans: list[slice]
    targets: list[States]


class Batcher:
    def __init__(self) -> None:
        self._pronounce = cache(Lexicon().pronounce)

    def target(self, text: str) -> States:
        """The states of a transcript, by each word's usual pronunciation."""
        words = plain_words(text)
        spelled = any(len(a) == len(b) == 1 for a, b in pairwise(words))
        try:
            said = [
                states_of("EY") if spelled and word == "a" else self._pronounce(word)[0]
                for word in words
            ]
        except VocabularyError as error:
            raise CorpusError(f"in the transcript {text!r}: {error}") from error
        return tuple(state for word in said for state in word)

    def draw(self, rng: Generator, examples: list[Example]) -> Batch:
        """Random examples, with short stretches masked so that context has to fill them in."""
        encoded = np.zeros((_FRAMES, WIDTH), np.float32)
        spans, targets, at = [], [], 0
        for index in rng.integers(len(examples), size=80):
            example = examples[index]
            span = slice(at, at + len(example.encoded))
            if span.stop <= _FRAMES:
                encoded[span] = example.encoded
                spans.append(span)
                targets.append(self.target(example.text))
                at = span.stop + int(rng.integers(4, 10))
        if not spans:
            raise CorpusError("the recordings are too long; cut them to 30 s or less")
        for start in rng.integers(_FRAMES, size=int(_FRAMES * _MASKS_A_FRAME)):
            encoded[start : start + rng.integers(1, _LONGEST_MASK + 1)] = 0
        return Batch(torch.from_numpy(encoded)[None], spans, targets)
