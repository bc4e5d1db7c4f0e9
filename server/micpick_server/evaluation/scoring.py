"""Word errors of texts cut one way against a reference cut another."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from rapidfuzz.distance import Levenshtein

from micpick_dsp.types import Scores
from micpick_server.evaluation.references import Turn, scored_words

_RESAMPLES = 2_000
_LEAST_OVERLAP_S = 0.35


@dataclass
class Group:
    """Turns and the cuts that overlap them: the unit that is scored, and resampled."""

    words: list[str] = field(default_factory=list)
    cuts: list[int] = field(default_factory=list)

    def errors(self, texts: Sequence[str]) -> int:
        """`texts` has one for each cut of the recording."""
        heard = [word for cut in self.cuts for word in scored_words(texts[cut])]
        return Levenshtein.distance(self.words, heard)

    def least_errors(self, choices: Sequence[Sequence[str]]) -> int:
        """With the best of the channels' texts for each cut, found one cut at a time."""
        texts = list(min(choices, key=self.errors))
        for cut in self.cuts * 2 if len(self.cuts) > 1 else ():
            options = [[*texts[:cut], channel[cut], *texts[cut + 1 :]] for channel in choices]
            texts = min(options, key=self.errors)
        return self.errors(texts)


def group(turns: Sequence[Turn], spans: Sequence[tuple[float, float]]) -> list[Group]:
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
        groups.setdefault(label[turn], Group()).words += scored_words(turns[turn].text)
    for cut in sorted(set(range(len(spans))) - skipped):
        groups.setdefault(label[len(turns) + cut], Group()).cuts.append(cut)
    return list(groups.values())


def error_rate(errors: Scores, words: Scores) -> tuple[float, float, float]:
    """In per cent, and its 95% bootstrap interval, from each group's errors and words."""
    rng = np.random.default_rng(0)
    draws = [rng.integers(len(words), size=len(words)) for _ in range(_RESAMPLES)]
    rates = [100 * errors[draw].sum() / max(words[draw].sum(), 1) for draw in draws]
    low, high = np.percentile(rates, (2.5, 97.5))
    return float(100 * errors.sum() / words.sum()), float(low), float(high)
