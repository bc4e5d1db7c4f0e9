"""Notices when a device's audio is not at the rate that it declares.

It cannot tell rates as near as 44,100 and 48,000 Hz apart.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from micpick_dsp.types import Scores
from micpick_models.pace import PACES, likely_pace
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.jobs.job import Result

# The usual rates of sound cards and files. The pace is known only roughly, so one of these is
# named.
_RATES = (8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000)
_LEAST_TURN = 100  # frames. A shorter turn has too few words to tell one pace from another
_MOST_TRIED = 4  # doubtful turns of a channel, each at a cost of 0.1 s
_CLEAR_TURNS = 2  # that need no trying, after which it is left in peace
# Letters that the first pass is sure of, and how many times more than at the declared rate. With
# less, garbled talk gives false alarms. Fewer must do when no more turns will be tried.
_ENOUGH, _ENOUGH_AT_THE_END, _BETTER = 45, 15, 1.8
_WHOLE_RATIO = 0.2  # in the logarithm: twice or half is by far the commonest mistake


@dataclass
class _Trial:
    declared: int
    tried: int = 0
    clear: int = 0
    fits: Scores = field(default_factory=lambda: np.zeros(len(PACES)))

    @property
    def open(self) -> bool:
        return self.tried < _MOST_TRIED and self.clear < _CLEAR_TURNS


class RateWatch:
    def __init__(self) -> None:
        self._trials: dict[str, _Trial] = {}

    def doubts(self, excerpt: Excerpt, name: str) -> bool:
        """Whether a turn's job should try other paces on the channel of that name."""
        declared = next(c for c in excerpt.channels if c.name == name).device.resampler.rate
        if name not in self._trials or self._trials[name].declared != declared:
            self._trials[name] = _Trial(declared)
        return self._trials[name].open and len(excerpt.span) >= _LEAST_TURN and not excerpt.overlap

    def hear(self, name: str, result: Result) -> str | None:
        """Take the result of such a job. Returns a warning, once."""
        if not (trial := self._trials[name]).open:
            return None
        trial.clear += result.paces is None
        trial.tried += result.paces is not None
        trial.fits += result.paces or 0
        return self._verdict(name, _ENOUGH if trial.open else _ENOUGH_AT_THE_END)

    def end(self) -> list[str]:
        return [*filter(None, (self._verdict(name, _ENOUGH_AT_THE_END) for name in self._trials))]

    def _verdict(self, name: str, enough: float) -> str | None:
        trial = self._trials[name]
        if trial.fits.max() < max(enough, _BETTER * trial.fits[PACES.index(1)]):
            return None
        declared, pace = trial.declared, likely_pace(trial.fits.tolist())
        self._trials[name] = _Trial(declared, tried=_MOST_TRIED)

        def misfit(rate: int) -> float:
            whole = max(rate, declared) % min(rate, declared) == 0
            return abs(math.log(declared / pace / rate)) - _WHOLE_RATIO * whole

        rate = min((rate for rate in _RATES if rate != declared), key=misfit)
        return (
            f"The speech on {name} is too {'fast' if pace > 1 else 'slow'} for its declared "
            f"{declared} Hz: its true rate is probably {rate} Hz. Until that is put right the text "
            f"is nonsense; for a file, give `--true-rate {rate}`."
        )
