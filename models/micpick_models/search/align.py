"""Forced alignment: how well, and when, given words fit the HMM state scores."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from micpick_dsp.types import Features, Indices
from micpick_models.search import paths
from micpick_models.search.graph import IMPOSSIBLE
from micpick_models.search.lexicon import BLANK, States

_WILDCARD_COST = 1.0  # a frame; about what a word of known sound pays for not being heard so


@dataclass(frozen=True)
class Alignment:
    """`states` and `words` give each frame's HMM state and word number (-1 between words)."""

    log_likelihood: float
    states: Indices
    words: Indices

    @property
    def possible(self) -> bool:
        return self.log_likelihood > IMPOSSIBLE / 2


def with_wildcards(frames: Features) -> Features:
    """(frames, STATES) scores, and those of the two wildcards after them."""
    sound = frames[:, BLANK + 1 :].max(axis=1) - _WILDCARD_COST
    return np.column_stack([frames, sound, np.maximum(sound, frames[:, BLANK])])


def align(frames: Features, words: Sequence[Sequence[States]], gap_cost: float = 0) -> Alignment:
    """Align (frames, STATES) scores with words, each given by its possible pronunciations.

    Args:
        gap_cost: For each frame between two phones of one word. Where the words are only some of
            those that were said, one might otherwise end on a like sound far away.
    """
    states: list[int] = []
    owners: list[int] = []
    sources: list[list[int]] = []

    def add(state: int, owner: int, after: list[int]) -> int:
        # Two equal states in a row need a blank between them.
        sources.append([len(states), *(node for node in after if states[node] != state)])
        states.append(state)
        owners.append(owner)
        return len(states) - 1

    exits = [add(BLANK, -1, [])]
    for number, variants in enumerate(words):
        ends = []
        for *inner, last in variants:
            after = exits
            for state in inner:
                phone = add(state, number, after)
                after = [phone, add(BLANK, number, [phone])]
            ends.append(add(last, number, after))
        exits = [*ends, add(BLANK, -1, ends)]
    sources.append(exits)
    width = max(map(len, sources))
    table = np.array([row + [-1] * (width - len(row)) for row in sources], np.int32)
    state_of = np.array([*states, BLANK], np.int32)
    word_of, scores = np.array([*owners, -1], np.int32), with_wildcards(frames)
    columns = np.where((state_of == BLANK) & (word_of >= 0), scores.shape[1], state_of)
    scores = np.column_stack([scores, frames[:, BLANK] - np.float32(gap_cost)])
    score, path = paths.viterbi(scores, columns.astype(np.int32), table)
    return Alignment(score, state_of[path], word_of[path])
