"""Units that sound alike share a state: decision trees on their neighbours (Young et al. 1994)."""

import heapq
from itertools import count

import numpy as np

from micpick_dsp.types import Features, Flags, Indices, Scores
from micpick_models.gaussian.chains import PARTS, UNITS, renumbered
from micpick_models.gaussian.mixtures import moments
from micpick_models.gaussian.training.likelihood import frames_by_state, variance_floor
from micpick_models.search.lexicon import PHONES

_LEAST_FRAMES = 200  # on each side of a split. Fewer give states too rare to train a mixture on
_KINDS = (
    "AA AE AH AO AW AY EH ER EY IH IY OW OY UH UW",
    "IY IH EY EH AE Y",
    "IY IH Y",
    "AY EY IY OY Y",
    "AA AO AW AY AE",
    "AA AO OW OY",
    "AW OW UH UW W",
    "AH EH IH UH",
    "ER R",
    "L W OW",
    "L R W Y",
    "M N NG",
    "B D G K P T",
    "B D G",
    "K P T",
    "CH F HH K P S SH T TH",
    "DH F S SH TH V Z ZH",
    "CH JH S SH Z ZH",
    "CH JH SH ZH",
    "S Z",
    "DH F TH V",
    "B F M P V W",
    "D DH N S T TH Z",
    "D N T",
    "G K NG",
)
_SETS = np.vstack(
    [np.eye(UNITS[0], dtype=bool), *([False, *np.isin(PHONES, kind.split())] for kind in _KINDS)]
)
_EVERY = np.ones(UNITS[2:], bool)
# (questions, contexts): whether the phone before, or the one after, is in a set; and if spelled.
_ASKED = _SETS[:, None, :, None], _SETS[:, None, None], np.eye(2, dtype=bool)[:1, :, None, None]
_QUESTIONS = np.vstack([each & _EVERY for each in _ASKED]).reshape(-1, _EVERY.size)


def untied() -> Indices:
    """A state for each part of each phone, whatever its neighbours."""
    return np.arange(UNITS[0] * PARTS, dtype=np.int32).repeat(_EVERY.size)


def tie(features: Features, units: Indices, states: int) -> Indices:
    """The state of every unit, heard or not, given (frames, dimensions) and (frames,) units."""
    sums = np.zeros((np.prod(UNITS), 2 * features.shape[1] + 1), np.float32)
    seen, numbers = renumbered(units)
    for unit, frames in zip(seen, frames_by_state(numbers, len(seen)), strict=True):
        sums[unit] = moments(features[frames]).sum(axis=0, dtype=np.float64)
    sums, tying = sums.reshape(-1, _EVERY.size, sums.shape[1]), untied().reshape(-1, _EVERY.size)
    floor, order = variance_floor(features), count()
    splits: list[tuple[float, int, int, Flags, Flags]] = []

    def consider(root: int, members: Flags) -> None:
        heard = np.flatnonzero(members & (sums[root, :, 0] > 0))
        own = sums[root, heard].astype(np.float64)
        whole, yes = own.sum(axis=0), _QUESTIONS[:, heard] @ own
        gains = _fit(yes, floor) + _fit(whole - yes, floor) - _fit(whole[None], floor)
        gains[np.minimum(yes[:, 0], whole[0] - yes[:, 0]) < _LEAST_FRAMES] = 0
        if gains.max() > 0:
            split = -gains.max(), next(order), root, members, _QUESTIONS[gains.argmax()]
            heapq.heappush(splits, split)

    for root in range(PARTS, len(tying)):
        consider(root, _EVERY.ravel())
    for state in range(len(tying), states):
        if not splits:
            break
        *_, root, members, question = heapq.heappop(splits)
        tying[root, members & question] = state
        consider(root, members & question)
        consider(root, members & ~question)
    return tying.ravel()


def _fit(sums: Scores, floor: Features) -> Scores:
    """The log likelihood of one Gaussian for each row of summed `moments`, but for a constant."""
    means, squares = np.split(sums[:, 1:] / np.maximum(sums[:, :1], 1), 2, axis=1)
    return np.asarray(-0.5 * sums[:, 0] * np.log(np.maximum(squares - means**2, floor)).sum(axis=1))
