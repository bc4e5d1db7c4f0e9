"""The beam search of `micpick_models.search`, for states that follow each other with no blank."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from micpick_dsp.types import Features, Indices, Scores
from micpick_models.gaussian import remos
from micpick_models.gaussian.chains import PARTS, sounds_of
from micpick_models.gaussian.mixtures import Mixtures
from micpick_models.gaussian.model import Model
from micpick_models.search.compiling import compiled_in_place
from micpick_models.search.decode import Lattice
from micpick_models.search.graph import (
    IMPOSSIBLE,
    LANGUAGE_WEIGHT,
    Graph,
    Mixture,
    Tree,
    build_tree,
)
from micpick_models.search.kernels import (
    CONTEXT,
    LINK,
    PLACE,
    Beam,
    Found,
    Progress,
    Table,
    follow,
    has_room,
    merge,
    passed_through,
)
from micpick_models.search.vocabulary import Words

ACOUSTIC_SCALE = 0.06
"""Frames overlap and share their slopes, so their likelihoods count each sound many times over."""
_WORD_BONUS = 1.0  # offsets each word's language cost. More inserts words, and less drops them
_STEP_COST = 0.4  # of each move to another state, so that long words do not crowd into short sounds
_BEAM, _MOST_TOKENS = 9.0, 2000  # wider loses the right path less often, and takes longer
# The place of a token that has just ended a word or a pause. Nodes 1 to PARTS are the pause.
_BETWEEN = 1


@dataclass(frozen=True)
class Network:
    """A grammar in a model's states. Only those that it has are scored, each in one column.

    Attributes:
        columns: (units,) the column of each.
        phones: (columns,) in rising order.
        spectra: The same states for REMOS.
    """

    graph: Graph
    states: Mixtures
    columns: Indices
    phones: Indices
    spectra: remos.States


@lru_cache(maxsize=8)
def network_of(words: Words, model: Model) -> Network:
    graph = words.graph
    spoken = [
        (model.tying[list(variant)], number)
        for number, word in enumerate(graph.words)
        for variant in sounds_of(word, words.pronounce(word))
    ]
    used = np.unique(np.concatenate([np.arange(PARTS), *(states for states, _ in spoken)]))
    used = used[np.argsort(model.phones[used], kind="stable")].astype(np.int32)
    columns = np.zeros(len(model.states), np.int32)
    columns[used] = np.arange(len(used))
    runs = [(tuple(columns[states].tolist()), number, 0.0) for states, number in spoken]
    return Network(
        replace(graph, tree=build_tree(runs)),
        model.states[used],
        columns[model.tying],
        model.phones[used],
        _loop([run for run, *_ in runs], model.spectra[used]),
    )


def _loop(words: Sequence[tuple[int, ...]], spectra: Mixtures) -> remos.States:
    """Any word after any other, each state being one place wherever it is used."""
    runs, count = [tuple(range(PARTS)), *words], len(spectra)
    follows, starts = np.eye(count, dtype=bool), np.zeros(count, np.float32)
    follows[*zip(*(pair for run in runs for pair in pairwise(run)), strict=True)] = True
    follows[np.ix_([*{run[-1] for run in runs}], [*{run[0] for run in runs}])] = True
    starts[[word[0] for word in words]] = 1
    sources, targets = np.nonzero(follows)
    return remos.States(
        spectra.means.reshape(count, -1, 4),
        spectra.variances.reshape(count, -1, 4),
        np.searchsorted(sources, np.arange(count + 1)).astype(np.int32),
        targets.astype(np.int32),
        starts,
    )


class GaussianLattice(Lattice):
    """Of (frames, columns) log likelihoods, already scaled."""

    def _search(self, graph: Graph, frames: Features, context: int) -> Found:
        weights = LANGUAGE_WEIGHT, _WORD_BONUS, _BEAM, _STEP_COST
        advance = partial(_advance, frames, graph.tree, graph.language, graph.known, weights)
        return passed_through(len(frames), context, advance)


@compiled_in_place
def _advance(
    frames: Features,
    tree: Tree,
    language: Mixture,
    known: int,
    weights: tuple[float, float, float, float],
    beam: Beam,
    progress: Progress,
) -> Progress:
    time, alive, used = progress
    while time < len(frames):
        count = _expand(
            frames[time], tree, language, known, weights,
            beam.tokens[:alive], beam.scores[:alive], beam.moves, beam.move_scores,
        )  # fmt: skip
        if not has_room(beam, count, used):
            break
        # Within words, paths merge in every frame, and nearly always differ only in their timing.
        alive, used = merge(beam, count, weights[2], _MOST_TOKENS, _BETWEEN + 1, used)
        time += 1
    return time, alive, used


@compiled_in_place
def _expand(
    frame: Features,
    tree: Tree,
    language: Mixture,
    known: int,
    weights: tuple[float, float, float, float],
    tokens: Table,
    scores: Scores,
    moves: Table,
    move_scores: Scores,
) -> int:
    """List the moves of one frame that stay in the beam: place, context, link, word or -1."""
    language_weight, word_bonus, beam, step_cost = weights
    count, floor = 0, IMPOSSIBLE / 2
    for token in range(len(tokens)):
        node, context = tokens[token, PLACE] >> 1, tokens[token, CONTEXT]
        first, end = tree.child_span[node, 0], tree.child_span[node, 1]
        if node <= PARTS:
            first, end = (node + 1, min(node + 2, PARTS + 1)) if node else (0, len(tree.roots))
        # The turn before the children is for staying, or for a pause to begin.
        for turn in range(first - 1, end):
            target = max(node, 1) if turn < first else turn if node else tree.roots[turn]
            score = scores[token] + frame[target - 1 if target <= PARTS else tree.state[target]]
            score -= step_cost * (turn >= first)
            if score < floor:
                continue
            floor = max(floor, score - beam)
            ends_first, ends_end = tree.word_span[target, 0], tree.word_span[target, 1]
            # The entry before those that end here is for going on.
            for entry in range(ends_first - 1, ends_end + (target == PARTS)):
                place, after, word, total = _BETWEEN, context, -1, score
                if entry < ends_first:
                    place = 2 * target
                elif target > PARTS:
                    word = tree.word[entry]
                    logp, after = follow(language, context, word, known)
                    total += language_weight * logp + word_bonus
                if total >= floor and count < len(moves):
                    moves[count, 0], moves[count, 1] = place, after
                    moves[count, 2], moves[count, 3] = tokens[token, LINK], word
                    move_scores[count] = total
                    count += 1
    return count
