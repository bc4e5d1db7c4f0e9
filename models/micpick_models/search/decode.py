"""The best word sequences for a stretch of HMM state scores.

The search is token passing, and not a composed graph as in Kaldi: so it keeps every trigram, gives
distinct N-best sequences, and takes new words without a rebuild.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

from micpick_dsp.types import Features
from micpick_models.search import kernels
from micpick_models.search.graph import IMPOSSIBLE, LANGUAGE_WEIGHT, WORD_BONUS, Graph
from micpick_models.search.lexicon import STATES

# In nats below the best token. Wider loses the right path less often, and takes longer.
_BEAM = 13.0
_MOST_TOKENS = 500  # bounds a frame's time in noise, where the beam prunes little
# For a path that ends within a word, which is then left out. With less, a last word that is hard to
# hear is dropped; with more, half a word is forced into a whole one.
_UNFINISHED_WORD_COST = 8.0
_STEPS_A_HYPOTHESIS = 400  # many paths have the same words, so the N-best search needs a bound


@dataclass(frozen=True)
class Hypothesis:
    """`score` is the log likelihood, plus the weighted language score and the words' bonus."""

    words: tuple[str, ...]
    score: float


def _context_after(graph: Graph, said: Sequence[str]) -> int:
    context = graph.start_context
    for word in said:
        number = graph.numbers.get(word, graph.known)
        logp, context = kernels.follow(graph.language, context, number, graph.known)
        context = context if logp > IMPOSSIBLE / 2 else graph.start_context
    return context


class Lattice:
    """What one beam search found."""

    def __init__(self, graph: Graph, frames: Features, said: Sequence[str] = ()) -> None:
        """Search (frames, STATES) log likelihoods, for what follows some of the graph's words."""
        self._words = graph.words
        tokens, scores, self._links = self._search(graph, frames, _context_after(graph, said))
        self._ends: list[tuple[float, int]] = []
        for token in scores.argsort()[::-1][:100]:
            place, context, link, _ = tokens[token].tolist()
            logp, _ = kernels.follow(graph.language, context, graph.end_word, graph.known)
            # Audio may stop in mid-word or mid-phrase; a finished one is only preferred.
            cost = _UNFINISHED_WORD_COST * (place >> 1 >= STATES)
            cost -= LANGUAGE_WEIGHT * logp if logp > IMPOSSIBLE / 2 else -_BEAM
            self._ends.append((cost - float(scores[token]), link))

    def _search(self, graph: Graph, frames: Features, context: int) -> kernels.Found:
        weights = LANGUAGE_WEIGHT, WORD_BONUS, _BEAM
        return kernels.search(
            frames, graph.tree, graph.language, graph.known, context, weights, _MOST_TOKENS
        )

    def best(self, count: int) -> list[Hypothesis]:
        """Up to `count` distinct word sequences, best first; always at least one."""
        queue: list[tuple[float, int, tuple[str, ...]]] = [(*end, ()) for end in self._ends]
        heapq.heapify(queue)
        found: list[Hypothesis] = []
        seen: set[tuple[int, tuple[str, ...]]] = set()
        while queue and len(found) < count:
            if found and len(seen) > count * _STEPS_A_HYPOTHESIS:
                break
            cost, link, words = heapq.heappop(queue)
            while (link, words) not in seen:
                seen.add((link, words))
                if link == 0:
                    found.append(Hypothesis(words, -cost))
                    break
                word, link, rival, loss, _ = self._links[link].tolist()
                if word >= 0:
                    words = (self._words[word], *words)
                else:
                    heapq.heappush(queue, (cost + loss / 1000, rival, words))
        return found
