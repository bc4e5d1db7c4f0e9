"""The weaker cues: which turns came from the same place, and which were spoken at once."""

from collections.abc import Sequence

import numpy as np

from micpick_dsp.types import Features, Flags
from micpick_server.speakers.embeddings import Embedding, stacked

# Squared distances of prints: one place is nearly always closer than the first, in any room.
_NEAR, _FAR = 1.9, 2.2
_ELSEWHERE = 4.0  # as on another track
_SHARPNESS = 2.5  # per standard deviation of likeness. More gives the nearest turn all the vote
_AT_ONCE_S = 0.6  # one person's turns may overlap by less, where they were cut
# A seat's turn this long ago has half a vote. Less follows a swap sooner, and trusts one turn more.
_LATELY_S = 20.0
_TELLING_S = 3.0  # of speech, for a whole vote: whose a shorter turn is may itself be a guess


def same_place(embeddings: Sequence[Embedding]) -> tuple[Features, Flags]:
    """By their seats where both have one, and else by their place prints.

    Returns:
        (turns, turns) each one's votes for the others: one in all, or less if none is near it.
        (turns,) those that are far from all others.
    """
    # The parts of one turn have one place, which says nothing about whether they have one voice.
    turns = np.array([embedding.turn for embedding in embeddings])
    others = turns[:, None] != turns
    votes, remote = _by_prints(stacked([embedding.place for embedding in embeddings]), others)
    seats = np.array([embedding.seat for embedding in embeddings], float)
    seatings = np.array([embedding.seating for embedding in embeddings])
    comparable = seatings[:, None] == seatings
    votes[(np.abs(seats[:, None] - seats) > 0) & comparable] = 0
    starts, seconds = np.array([(each.spoken[0], each.seconds) for each in embeddings]).T
    recency = 1 / (1 + np.abs(starts[:, None] - starts) / _LATELY_S)
    same_seat = (seats[:, None] == seats) & comparable & others
    seated = same_seat * recency * np.minimum(seconds, _TELLING_S)
    total, by_print = seated.sum(axis=1, keepdims=True), votes * ~comparable
    seated *= (1 - by_print.sum(axis=1, keepdims=True)) / (total + 1e-9)
    return np.where(total > 0, seated + by_print, votes).astype(np.float32), remote


def on_other_tracks(embeddings: Sequence[Embedding]) -> Features:
    """(turns, turns) one for those that no channel has both heard."""
    names = sorted({name for embedding in embeddings for name in embedding.hearers})
    heard = np.array([[name in each.hearers for name in names] for each in embeddings], float)
    known = heard.any(axis=1)
    return np.asarray((heard @ heard.T == 0) & np.outer(known, known), np.float32)


def _by_prints(places: Features, others: Flags) -> tuple[Features, Flags]:
    """How alike two places are depends on the room, so each likeness is judged beside the rest."""
    products = places @ places.T
    distances = products.diagonal()[:, None] + products.diagonal() - 2 * products
    nearest = np.where(others, distances, np.inf).min(axis=1, keepdims=True)
    likeness = _cosines(places - places.mean(axis=0)) * others
    count = np.maximum(others.sum(axis=1, keepdims=True), 1)
    likeness = (likeness - likeness.sum(axis=1, keepdims=True) / count) * others
    spread = np.sqrt(np.square(likeness).sum(axis=1, keepdims=True) / count) + 0.02
    votes = np.exp(_SHARPNESS * likeness / spread) * others * (distances < _ELSEWHERE)
    votes *= np.interp(nearest, (_NEAR, _FAR), (1, 0)) / (votes.sum(axis=1, keepdims=True) + 1e-9)
    return votes.astype(np.float32), nearest[:, 0] >= _ELSEWHERE


def at_once(embeddings: Sequence[Embedding]) -> Features:
    """(turns, turns) one for those that overlap, and so are two people's."""
    starts, ends = np.array([embedding.spoken for embedding in embeddings]).T
    shared = np.minimum.outer(ends, ends) - np.maximum.outer(starts, starts)
    return np.asarray((shared > _AT_ONCE_S) & ~np.eye(len(embeddings), dtype=bool), np.float32)


def _cosines(vectors: Features) -> Features:
    unit = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-2)
    return np.asarray(unit @ unit.T)
