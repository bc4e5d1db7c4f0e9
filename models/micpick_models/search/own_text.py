"""Mixes a model of a room's own text into the graph."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from micpick_models.search.graph import CONTEXT_BITS, Graph, build_tree, graft
from micpick_models.search.lexicon import States, spoken_words
from micpick_models.search.ngrams import END, estimate, renumbered, sentences

_SHARE = 0.1  # of the mixture. More favours the room's phrases, at the cost of all other talk
# A word is the room's own if its text makes it this many times as likely. With less, everyday words
# would take the text's spelling; with more, names that the dictionary knows would not.
_FAR_LIKELIER = 10
# Guessing the sound of a word takes some 10 ms, which the room's first utterance waits for.
_MOST_NEW_WORDS = 500


@dataclass(frozen=True)
class OwnText:
    """`spellings` give the room's own words as the text mostly writes them."""

    graph: Graph
    spellings: dict[str, str]


def with_text(graph: Graph, text: str, pronounce: Callable[[str], list[States]]) -> OwnText:
    if not (said := list(sentences(text))):
        return OwnText(graph, {})
    model = estimate(said)
    counts = Counter(word for sentence in said for word in sentence)
    new = [word for word, _ in counts.most_common() if word not in graph.numbers]
    words = [*graph.words, *new]
    numbers = graph.numbers | {word: graph.known + n for n, word in enumerate(new)}
    own = {
        word: logp
        for word, logp in zip(model.words, model.language.arc_logp + math.log(_SHARE), strict=False)
        if word != END and logp > _usual_logp(graph, word) + math.log(_FAR_LIKELIER)
    }
    for word in new[_MOST_NEW_WORDS:]:
        del own[word]
    # In the main tree these would be pruned for being rare before their end is reached.
    entries = [(s, numbers[word], logp) for word, logp in own.items() for s in pronounce(word)]
    shares = graph.language.shares * np.float32(1 - _SHARE)
    shares[2] = _SHARE
    mixed = replace(
        graph,
        words=words,
        tree=graft(graph.tree, build_tree(entries)) if entries else graph.tree,
        language=graph.language._replace(own=renumbered(model, numbers), shares=shares),
        start_context=graph.start_context | 1 << 2 * CONTEXT_BITS,
        known=len(words),
    )
    return OwnText(mixed, _spellings(text, own))


def _usual_logp(graph: Graph, word: str) -> float:
    from micpick_models.search import kernels  # only workers load numba

    if (number := graph.numbers.get(word)) is None:
        return -math.inf
    return float(kernels.follow(graph.language, 0, number, graph.known)[0])


def _spellings(text: str, words: dict[str, float]) -> dict[str, str]:
    """A capital counts only if the word never goes without, since it may just begin a line."""
    ways: dict[str, Counter[str]] = defaultdict(Counter)
    for written, count in Counter(re.findall(r"[^\W_]+(?:['\u2019][^\W_]+)*", text)).items():
        ways[" ".join(spoken_words(written))][written] = count
    return {
        word: word if word in ways[word] or not ways[word] else ways[word].most_common(1)[0][0]
        for word in words
    }
