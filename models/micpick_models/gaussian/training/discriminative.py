"""Maximum mutual information (MMI) and minimum phone error (MPE), by extended Baum-Welch.

The rivals of a transcript are all paths through a bigram of states, so no lattices are made.
A path's phone errors are counted frame by frame: MPE lowers their mean, and MMI boosts by them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from micpick_dsp.types import Features, Indices
from micpick_models.gaussian.chains import PAUSE, is_spelled, renumbered
from micpick_models.gaussian.mixtures import Mixtures, moments
from micpick_models.gaussian.model import Model
from micpick_models.gaussian.training.likelihood import BROAD, frames_by_state, variance_floor
from micpick_models.search.compiling import compiled

_ROUNDS, _FRAMES_A_ROUND = 2, 250_000  # of spelling, and as many of other speech
_SCALE = 0.1  # of the log likelihoods. At 1 no rival would have any weight to learn from
_BOOST = 0.1  # for each wrong frame of a rival. More asks a wider margin, and risks overfitting
_LEEWAY = 4  # frames by which the transcript's own paths may lead or lag its alignment
_LEAST_WEIGHT = 0.01  # lighter frames of a state hardly move its sums, and are most of the work
_PRUNED = 1e-9  # paths with less are not followed. Higher is faster, and loses rivals
_DAMPING = 2.0  # times a Gaussian's count among the rivals. Less is faster, and may diverge
_PRIOR_FRAMES = 50.0  # of the likeliest model, beside the transcript's (I-smoothing)


class Bigram(NamedTuple):
    """The moves from state s are `first[s]` to `first[s + 1]`. To stay is one, and is free."""

    first: Indices
    targets: Indices
    chances: Features

    @classmethod
    def of(cls, aligned: Indices, count: int) -> "Bigram":
        pairs = aligned[:-1].astype(np.int64) * count + aligned[1:]
        stays = np.arange(count) * (count + 1)
        seen, times = np.unique(np.r_[pairs, stays], return_counts=True)
        sources, targets = np.divmod(seen, count)
        moves = sources != targets
        totals = np.maximum(np.bincount(sources, times * moves), 1)
        chances = np.where(moves, times / totals[sources], 1)
        first = np.searchsorted(sources, np.arange(count + 1))
        return cls(first.astype(np.int32), targets.astype(np.int32), chances.astype(np.float32))


@compiled
def rivals(likelihoods: Features, correct: Features, bigram: Bigram) -> tuple[Features, Features]:
    """Forward and backward over all paths, each with its count of correct frames.

    Args:
        likelihoods, correct: (frames, states)

    Returns:
        (frames, states) the chance of passing there, and that times the correct frames which
        such paths have beyond the average. Both are zero if no path is left.
    """
    frames, states = likelihoods.shape
    ahead, earned = np.zeros((frames, states)), np.zeros((frames, states))
    ahead[0] = 1
    for time in range(frames):
        total = 0.0
        for state in range(states):
            total += ahead[time, state] * likelihoods[time, state]
        if not total:
            return np.zeros_like(likelihoods), np.zeros_like(likelihoods)
        for state in range(states):
            factor = likelihoods[time, state] / total
            here = ahead[time, state] * factor
            so_far = earned[time, state] * factor + here * correct[time, state]
            ahead[time, state], earned[time, state] = here * (here > _PRUNED), so_far
            if here > _PRUNED and time + 1 < frames:
                for move in range(bigram.first[state], bigram.first[state + 1]):
                    ahead[time + 1, bigram.targets[move]] += here * bigram.chances[move]
                    earned[time + 1, bigram.targets[move]] += so_far * bigram.chances[move]
    occupancy, gains = np.zeros_like(likelihoods), np.zeros_like(likelihoods)
    behind, to_come, average = np.ones(states), np.zeros(states), earned[-1].sum()
    for time in range(frames - 1, -1, -1):
        total = (ahead[time] * behind).sum()
        occupancy[time] = ahead[time] * behind / total
        passing = earned[time] * behind + ahead[time] * to_come
        gains[time] = passing / total - occupancy[time] * average
        factor = likelihoods[time] * (ahead[time] > 0) / total
        later, later_earned = behind * factor, (to_come + behind * correct[time]) * factor
        for state in range(states):
            behind[state] = to_come[state] = 0.0
            if time and ahead[time - 1, state]:
                for move in range(bigram.first[state], bigram.first[state + 1]):
                    behind[state] += bigram.chances[move] * later[bigram.targets[move]]
                    to_come[state] += bigram.chances[move] * later_earned[bigram.targets[move]]
    return occupancy, gains


def own_paths(likelihoods: Features, right: Indices) -> Features:
    """(frames, states) the chance of passing there, on the way through the right states."""
    begins = np.r_[True, np.diff(right) != 0]
    sequence, aligned = right[begins], np.cumsum(begins) - 1
    places, padded = np.arange(len(sequence), dtype=np.int32), np.pad(aligned, _LEEWAY, "edge")
    first, last = padded[: -2 * _LEEWAY, None].copy(), padded[2 * _LEEWAY :, None].copy()
    first[-1], last[0] = places[-1], 0
    allowed = likelihoods[:, sequence] * ((first <= places) & (places <= last))
    occupancy = np.zeros_like(likelihoods)
    np.add.at(occupancy.T, sequence, rivals(allowed, allowed, Bigram.of(places, len(places)))[0].T)
    return occupancy


def _mmi(likelihoods: Features, correct: Features, bigram: Bigram, right: Indices) -> Features:
    boosted = likelihoods * np.exp(-_BOOST * correct)
    own, others = own_paths(likelihoods, right), rivals(boosted, correct, bigram)[0]
    return (own - others) * (own.any() and others.any())


def _mpe(likelihoods: Features, correct: Features, bigram: Bigram, right: Indices) -> Features:
    return rivals(likelihoods, correct, bigram)[1]


Criterion = Callable[[Features, Features, Bigram, Indices], Features]
"""How each (frame, state) should count, given the arguments of `rivals` and the right states."""
CRITERIA: dict[str, Criterion] = {"mmi": _mmi, "mpe": _mpe}


def sharpened(
    model: Model, utterances: Sequence[tuple[Features, Indices]], criterion: str
) -> Mixtures:
    """The model's states after training on features and their (frames,) units.

    Spelling is counted apart, so that a letter's rivals are other letters.
    """
    rng, states = np.random.default_rng(0), model.states
    kinds: dict[bool, list[tuple[Features, Indices]]] = {}
    for features, units in utterances:
        spelling = 2 * is_spelled(units).sum() > (units > PAUSE[-1]).sum()
        kinds.setdefault(bool(spelling), []).append((features, model.tying[units]))
    floor = variance_floor(np.concatenate([features[::50] for features, _ in utterances]), BROAD)
    for _ in range(_ROUNDS):
        sums = [
            counted(states, _drawn(kind, rng), model.phones, CRITERIA[criterion])
            for kind in kinds.values()
        ]
        states = updated(states, model.states, np.sum(sums, axis=0), floor)
    return states


def _drawn(
    utterances: list[tuple[Features, Indices]], rng: np.random.Generator
) -> list[tuple[Features, Indices]]:
    order = rng.permutation(len(utterances))
    ends = np.cumsum([len(utterances[number][0]) for number in order])
    return [utterances[number] for number in order[: np.searchsorted(ends, _FRAMES_A_ROUND) + 1]]


def counted(
    states: Mixtures,
    utterances: Sequence[tuple[Features, Indices]],
    phones: Indices,
    criterion: Criterion,
) -> Features:
    """(2, states, components, 2 * dimensions + 1): summed `moments` for and against each Gaussian.

    Args:
        utterances: Features and their right states. Only those states are rivals here.
        phones: (states,)
    """
    used, columns = renumbered(np.concatenate([each for _, each in utterances]))
    bigram, own, found, start = Bigram.of(columns, len(used)), states[used], [], 0
    for features, right in utterances:
        scores = own.scores(features) * np.float32(_SCALE)
        likelihoods = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -30))
        correct = (phones[right][:, None] == phones[used]).astype(np.float32)
        stop = start + len(right)
        weights = criterion(likelihoods, correct, bigram, columns[start:stop])
        frames, where = np.nonzero(abs(weights) > _LEAST_WEIGHT)
        found.append((frames + start, used[where], weights[frames, where]))
        start = stop
    frames, owners, weights = map(np.concatenate, zip(*found, strict=True))
    features = np.concatenate([each for each, _ in utterances])
    sums = np.zeros((2, *states.log_weights.shape, 2 * features.shape[1] + 1), np.float32)
    for state, rows in enumerate(frames_by_state(owners, len(states))):
        given = features[frames[rows]]
        shares = states.shares(given, state).T * weights[rows]
        sums[:, state] = np.maximum([shares, -shares], 0) @ moments(given)
    return sums


def updated(states: Mixtures, likeliest: Mixtures, sums: Features, floor: Features) -> Mixtures:
    """Means and variances after one step. `floor` is the least variance."""
    net = (sums[0] - sums[1]).astype(np.float64) + _PRIOR_FRAMES * _expected(likeliest)
    count, (first, second) = net[..., :1], np.split(net[..., 1:], 2, axis=2)
    # A variance is positive from the larger root of a D² + b D + c on.
    a, c = states.variances, second * count - first**2
    b = second + count * (a + states.means**2) - 2 * first * states.means
    least = ((np.sqrt(np.maximum(b**2 - 4 * a * c, 0)) - b) / (2 * a)).max(axis=2, keepdims=True)
    net += np.maximum(2 * least, _DAMPING * sums[1, ..., :1]) * _expected(states)
    means, squares = np.split(net[..., 1:] / net[..., :1], 2, axis=2)
    variances = np.maximum(squares - means**2, floor)
    return Mixtures(states.log_weights, means.astype(np.float32), variances.astype(np.float32))


def _expected(states: Mixtures) -> Features:
    """The `moments` of one frame from each Gaussian."""
    ones = np.ones_like(states.means[..., :1])
    return np.concatenate([ones, states.means, states.variances + states.means**2], axis=2)
