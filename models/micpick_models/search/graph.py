"""The two halves of the search graph, as flat arrays that processes can share from disk."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from micpick_dsp.types import Features, Indices
from micpick_models.search.lexicon import STATES, States

IMPOSSIBLE = -1e9  # finite, so that differences of scores never become NaN
LANGUAGE_WEIGHT = 0.8  # higher writes likely phrases that nobody said; lower, sound-alikes
WORD_BONUS = 0.3  # offsets each word's language cost. More inserts words, and less drops them
CONTEXT_BITS = 21  # three models' contexts fit in one int64


class Language(NamedTuple):
    """A back-off automaton over words: an n-gram model or a grammar. Logarithms are natural.

    The arcs of context c are `first_arc[c]` to `first_arc[c + 1]`, sorted by word. A word with
    no arc is looked up again in `back_context[c]`; -1 there means that it cannot follow.
    """

    first_arc: Indices
    arc_word: Indices
    arc_logp: Features
    arc_context: Indices
    back_context: Indices
    back_logp: Features


class Mixture(NamedTuple):
    """Three automata over the same words, whose probabilities are added in `shares`.

    Its context holds theirs side by side, each in CONTEXT_BITS and the first one's lowest.
    """

    general: Language
    conversation: Language
    own: Language
    shares: Features

    @classmethod
    def of(cls, language: Language) -> "Mixture":
        return cls(language, language, language, np.array([1, 0, 0], np.float32))


class Tree(NamedTuple):
    """Pronunciations that share their beginnings. Spans are (nodes, 2): first, and last + 1.

    Nodes below STATES stand between words, and remember the HMM state that ended the last one.
    `lookahead` is the log probability of the likeliest word through a node.
    """

    state: Indices
    lookahead: Features
    child_span: Indices
    word_span: Indices
    word: Indices
    roots: Indices


@dataclass(frozen=True)
class Graph:
    """Words numbered from `known` on are outside the language model and have one fixed cost."""

    words: list[str]
    tree: Tree
    language: Mixture
    start_context: int
    end_word: int
    known: int

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words)}


def build_tree(entries: Iterable[tuple[States, int, float]]) -> Tree:
    """A tree of (pronunciation, word number, log probability) entries."""
    best: dict[States, float] = {}
    ends: dict[States, list[int]] = {}
    for states, word, logp in sorted(entries, key=lambda entry: -entry[2]):
        ends.setdefault(states, []).append(word)
        for length in range(1, len(states) + 1):
            best.setdefault(states[:length], logp)
    # In this order the children of a node are neighbours.
    prefixes = sorted(best, key=lambda prefix: (len(prefix), prefix))
    number = {prefix: STATES + index for index, prefix in enumerate(prefixes)}
    parents = np.array([number.get(prefix[:-1], -1) for prefix in prefixes])
    nodes = np.arange(STATES + len(prefixes))
    children = [STATES + np.searchsorted(parents, nodes, side) for side in ("left", "right")]
    counts = np.array([0] * STATES + [len(ends.get(prefix, ())) for prefix in prefixes])
    return Tree(
        state=np.array([*range(STATES), *(prefix[-1] for prefix in prefixes)], np.int32),
        lookahead=np.array([0.0] * STATES + [best[prefix] for prefix in prefixes], np.float32),
        child_span=np.stack(children, axis=1).astype(np.int32),
        word_span=np.stack([counts.cumsum() - counts, counts.cumsum()], axis=1).astype(np.int32),
        word=np.array([word for prefix in prefixes for word in ends.get(prefix, ())], np.int32),
        roots=(STATES + np.flatnonzero(parents < 0)).astype(np.int32),
    )


def graft(tree: Tree, branch: Tree) -> Tree:
    """One tree with the words of both."""
    nodes, words = len(tree.state), len(tree.word)
    return Tree(
        state=np.concatenate([tree.state, branch.state]),
        lookahead=np.concatenate([tree.lookahead, branch.lookahead]),
        child_span=np.concatenate([tree.child_span, branch.child_span + nodes]),
        word_span=np.concatenate([tree.word_span, branch.word_span + words]),
        word=np.concatenate([tree.word, branch.word]),
        roots=np.concatenate([tree.roots, branch.roots + nodes]),
    )
