"""Word errors of texts cut one way against a reference cut another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from rapidfuzz.distance import Levenshtein

from micpick_dsp.types import Scores
from micpick_server.evaluation.alternatives import Item, nearest_reading, scored_words
from micpick_server.evaluation.overlap import assign, can_assign, lanes_of
from micpick_server.evaluation.references import ReferenceTurn

_RESAMPLES = 2_000  # of the bootstrap. With fewer the interval's ends are noisy; more take time
# For a cut to belong to a turn. With less, a cut's padding would chain neighbouring turns into one
# group; with more, words at a turn's edge would count as errors twice.
_LEAST_OVERLAP_S = 0.35
_Lane = tuple[list[Item], list[int]]
"""Words of the reference, and the cuts that should have them."""


@dataclass
class Group:
    """Turns and the cuts that overlap them: the unit that is scored, and resampled."""

    turns: list[ReferenceTurn] = field(default_factory=list)
    cuts: dict[int, tuple[float, float]] = field(default_factory=dict)
    """Their spans by their numbers, in order of start."""

    @property
    def words(self) -> list[str]:
        return [word for turn in self.turns for word in turn.words]

    def errors(self, texts: Sequence[str]) -> int:
        """`texts` has one for each cut of the recording."""
        return _errors(self._lanes(texts), texts)

    def counted(self, texts: Sequence[str]) -> int:
        """The reference's words, by the alternatives that suit `texts`. Omissible ones count."""
        pairs = _paired(self._lanes(texts), texts)
        return sum(len(said) + omitted for said, omitted, _ in pairs)

    def least_errors(self, choices: Sequence[Sequence[str]]) -> int:
        """With the best of the channels' texts for each cut, found one cut at a time."""
        texts = list(min(choices, key=self.errors))
        for cut in self.cuts:  # a turn finds its lane only if that has some words
            texts[cut] = texts[cut] or max((channel[cut] for channel in choices), key=len)
        for _ in range(2):
            lanes = self._lanes(texts)
            for cut in self.cuts:
                options = [[*texts[:cut], channel[cut], *texts[cut + 1 :]] for channel in choices]
                texts = min(options, key=partial(_errors, lanes))
        return min(map(self.errors, (texts, *choices)))

    def _lanes(self, texts: Sequence[str]) -> list[_Lane]:
        """One, unless cuts overlap; then each turn is set against the lane that suits it best."""
        lanes = lanes_of(list(self.cuts.values()))
        if not any(lanes) or not can_assign():
            return [([item for turn in self.turns for item in turn.items], list(self.cuts))]
        heard = [(*span, scored_words(texts[cut])) for cut, span in self.cuts.items()]
        said = [(turn.start, turn.end, turn.words) for turn in self.turns]
        turns = list(zip(self.turns, assign(said, heard, lanes), strict=True))
        return [
            (
                [item for turn, its in turns if its == lane for item in turn.items],
                [cut for cut, its in zip(self.cuts, lanes, strict=True) if its == lane],
            )
            for lane in range(max(lanes) + 1)
        ]


def _paired(
    lanes: Sequence[_Lane], texts: Sequence[str]
) -> Iterator[tuple[list[str], int, list[str]]]:
    """Of each lane: the words said, how many more were left out and may be, and those heard."""
    for items, cuts in lanes:
        heard = [word for cut in cuts for word in scored_words(texts[cut])]
        yield *nearest_reading(items, heard), heard


def _errors(lanes: Sequence[_Lane], texts: Sequence[str]) -> int:
    return sum(Levenshtein.distance(said, heard) for said, _, heard in _paired(lanes, texts))


def group(turns: Sequence[ReferenceTurn], spans: Sequence[tuple[float, float]]) -> list[Group]:
    """A turn with no cut counts as missed, and a cut with no turn as invented."""
    starts, ends = np.array([(turn.start, turn.end) for turn in turns]).T
    label = np.arange(len(turns) + len(spans))
    ignored = np.array([turn.ignored for turn in turns])
    skipped = set()
    for cut, (start, end) in enumerate(spans):
        overlap = np.minimum(ends, end) - np.maximum(starts, start)
        touched = overlap >= np.minimum(_LEAST_OVERLAP_S, (ends - starts) / 2)
        touched[overlap.argmax()] |= overlap.max() > 0
        if touched.any() and ignored[touched].all():
            skipped.add(cut)
        for turn in np.flatnonzero(touched & ~ignored).tolist():
            label[label == label[turn]] = label[len(turns) + cut]
    groups: dict[int, Group] = {}
    for turn in np.flatnonzero(~ignored).tolist():
        groups.setdefault(label[turn], Group()).turns.append(turns[turn])
    for cut in sorted(set(range(len(spans))) - skipped, key=spans.__getitem__):
        groups.setdefault(label[len(turns) + cut], Group()).cuts[cut] = spans[cut]
    return list(groups.values())


def error_rate(errors: Scores, words: Scores) -> tuple[float, float, float]:
    """In per cent, and its 95% bootstrap interval, from each group's errors and words."""
    rng = np.random.default_rng(0)
    draws = [rng.integers(len(words), size=len(words)) for _ in range(_RESAMPLES)]
    rates = [100 * errors[draw].sum() / max(words[draw].sum(), 1) for draw in draws]
    low, high = np.percentile(rates, (2.5, 97.5))
    return float(100 * errors.sum() / max(words.sum(), 1)), float(low), float(high)
