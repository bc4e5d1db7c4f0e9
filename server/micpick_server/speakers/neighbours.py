"""The weaker cues: which turns came from the same place, and which were spoken at once."""

from collections.abc import Sequence

import numpy as np

from micpick_dsp.types import Features
from micpick_server.speakers.clues import Clue, stacked

_UNRELATED = 0.3  # the cosine below which two turns have hardly a channel in common
_SHARPNESS = 2.5  # per standard deviation of likeness
_AT_ONCE_S = 0.6


def same_place(clues: Sequence[Clue]) -> Features:
    """(turns, turns) each one's votes for the others: one in all, or none on a new track.

    How alike two places are depends on the room, so each likeness is judged beside the rest.
    """
    places = stacked([clue.place for clue in clues])
    related = (_cosines(places) > _UNRELATED) & ~np.eye(len(places), dtype=bool)
    likeness = _cosines(places - places.mean(axis=0)) * related
    count = np.maximum(related.sum(axis=1, keepdims=True), 1)
    likeness -= likeness.sum(axis=1, keepdims=True) / count
    spread = np.sqrt(np.square(likeness * related).sum(axis=1, keepdims=True) / count) + 0.02
    votes = np.exp(_SHARPNESS * likeness / spread) * related
    return np.asarray(votes / (votes.sum(axis=1, keepdims=True) + 1e-9), np.float32)


def at_once(clues: Sequence[Clue]) -> Features:
    """(turns, turns) one for those that overlap, and so are two people's."""
    starts, ends = np.array([clue.spoken for clue in clues]).T
    shared = np.minimum.outer(ends, ends) - np.maximum.outer(starts, starts)
    return np.asarray((shared > _AT_ONCE_S) & ~np.eye(len(clues), dtype=bool), np.float32)


def _cosines(vectors: Features) -> Features:
    unit = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-2)
    return np.asarray(unit @ unit.T)
