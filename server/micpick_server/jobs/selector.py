"""Selectors: which measures rank the channels, and in what order they are applied."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from micpick_dsp.measures import SIGNAL_MEASURES
from micpick_dsp.types import Scores
from micpick_models.measures import DECODER_MEASURES
from micpick_server.choices import chosen
from micpick_server.errors import InputError

PRESETS = {
    "auto": "ev:4/ev+entropy+confidence",
    "parallel": "ev+nbest+entropy+confidence",
    "serial": "ev:3/ev+nbest+entropy+confidence",
}
# With enhancement the text comes from several channels, and it hardly matters which is first.
# Decoding more of them would cost half as much again, and lower no error rate.
_PRESETS_AHEAD_OF_ENHANCEMENT = {"auto": "ev:2/ev+entropy"}
LEAST_HEALTHY_SCORE = -1
"""Below it are the channels with a worse fault than the winner, and the muted ones."""
_ALMOST_ONE = 0.9999  # scores have four decimals
_SPREADS = {
    name: m.spread for table in (SIGNAL_MEASURES, DECODER_MEASURES) for name, m in table.items()
}


@dataclass(frozen=True)
class Selector:
    """`first` ranks all channels. If there is a `second`, it ranks the best `keep` again."""

    first: tuple[str, ...]
    keep: int | None = None
    second: tuple[str, ...] = ()

    @property
    def signal_measures(self) -> list[str]:
        return [name for name in (*self.first, *self.second) if name in SIGNAL_MEASURES]


@lru_cache(maxsize=64)
def parse_selector(text: str) -> Selector:
    """A measure; `a+b` for a rank sum; or `a:3/b` for the best three by `a`, ranked by `b`."""
    match = re.fullmatch(r"(?:([^:/]+):([1-9]\d{0,3})/)?([^:/]+)", PRESETS.get(text, text))
    if match is None:
        raise InputError(f"{text!r} is not a selector; write ev, ev+nbest or ev:3/nbest")
    last = _measures(match[3])
    if match[1] is None:
        return (
            Selector(last) if {*last} <= SIGNAL_MEASURES.keys() else Selector(("ev",), None, last)
        )
    first = _measures(match[1])
    if not {*first} <= SIGNAL_MEASURES.keys():
        raise InputError(f"in {text!r}, only these can shortlist: {', '.join(SIGNAL_MEASURES)}")
    return Selector(first, int(match[2]), last)


def selector_ahead_of(automatic_enhancement: bool, text: str) -> Selector:
    """What the selector `text` stands for in a room whose `enhance` is `auto`, or is not."""
    presets = _PRESETS_AHEAD_OF_ENHANCEMENT if automatic_enhancement else {}
    return parse_selector(presets.get(text, text))


def _measures(text: str) -> tuple[str, ...]:
    names = tuple(name.strip() for name in text.split("+"))
    for name in names:
        if name not in _SPREADS:
            chosen("selector", name, [*PRESETS, *_SPREADS])
            raise InputError(f"the selector {name!r} cannot be combined with others")
    return names


def merits(names: Sequence[str], values: Callable[[str], Scores]) -> Scores:
    """One measure, or the rank sum of several (Wolf 2013, eq. 4.1), as numbers in (0, 1].

    A channel for which a measure is unknown comes last in it.
    """
    columns = []
    for name in names:
        goodness = np.nan_to_num(values(name) / _SPREADS[name], nan=-1e9)
        columns.append(np.exp(np.maximum(goodness - goodness.max(), -30)))
    table = np.array(columns)
    if len(names) == 1:
        return np.asarray(table[0])
    places = (table[:, None, :] > table[:, :, None]).sum(axis=2).sum(axis=0)
    # Equal sums are common; the measures' own values decide between them.
    return np.asarray(1 - (places + 0.5 * (1 - table.mean(axis=0))) / table.size)


def lowered(merit: float, bands: int) -> float:
    """The score of a channel that is out of the running: from -`bands` to just under 1 more."""
    return round(min(merit, _ALMOST_ONE) - bands, 4)
