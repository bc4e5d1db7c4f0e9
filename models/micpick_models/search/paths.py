"""The inner loops that fit given words to the frames, compiled by numba."""

import numpy as np

from micpick_dsp.types import Features, Indices, Scores
from micpick_models.search.compiling import compiled_in_place
from micpick_models.search.graph import IMPOSSIBLE
from micpick_models.search.lexicon import BLANK


def viterbi(frames: Features, state: Indices, sources: Indices) -> tuple[float, Indices]:
    """The best path from node 0 to the last node of a left-to-right graph.

    Args:
        frames: (frames, STATES) scores.
        state: (nodes,) the HMM state of each node. The last node only collects the paths.
        sources: (nodes, most) the nodes from which each can be entered, padded with -1.

    Returns:
        The score of the path, and (frames,) its nodes.
    """
    scores, path = np.full((2, len(state)), IMPOSSIBLE), np.empty(len(frames), np.int32)
    came_from = np.empty((len(frames) + 1, len(state)), np.int32)
    return _viterbi(frames, state, sources, scores, came_from, path), path


@compiled_in_place
def _viterbi(
    frames: Features,
    state: Indices,
    sources: Indices,
    rows: Scores,
    came_from: Indices,
    path: Indices,
) -> float:
    scores, fresh = rows[0], rows[1]
    scores[0] = 0.0
    for time in range(len(frames) + 1):
        for node in range(len(state)):
            best = sources[node, 0]
            for column in range(1, sources.shape[1]):
                source = sources[node, column]
                if source < 0:
                    break
                if scores[source] > scores[best]:
                    best = source
            came_from[time, node] = best
            fresh[node] = scores[best] + (frames[time, state[node]] if time < len(frames) else 0)
        scores, fresh = fresh, scores
    node = len(state) - 1
    for time in range(len(frames), 0, -1):
        node = came_from[time, node]
        path[time - 1] = node
    return float(scores[-1])


def extend(frames: Features, before: Features, states: Indices, after: Features) -> None:
    """Add one pronunciation to some words.

    Args:
        frames: (frames, states) scores.
        before: (frames + 1,) the best score of having said just those words after each frame.
        after: The same with `states` said too; raised wherever they do better.
    """
    _extend(frames, before, states, after, np.full((2, len(states)), IMPOSSIBLE))


@compiled_in_place
def _extend(
    frames: Features, before: Features, states: Indices, after: Features, rows: Scores
) -> None:
    on, resting = rows[0], rows[1]
    for time in range(len(frames)):
        for place in range(len(states) - 1, -1, -1):
            entry = resting[place - 1] if place else before[time]
            if place and states[place - 1] != states[place]:
                entry = max(entry, on[place - 1])
            resting[place] = max(resting[place], on[place]) + frames[time, BLANK]
            on[place] = max(on[place], entry) + frames[time, states[place]]
        after[time + 1] = max(after[time + 1], on[-1], resting[-1])
