"""How fast each device's clock runs, to a few parts in a million, from the sound that they share.

At 100 ppm a pattern of phases between two devices is lost within a second.
"""

from collections.abc import Hashable, Mapping
from itertools import combinations
from typing import Generic, TypeVar

import numpy as np

from micpick_dsp.enhance.coherence import TRIED_PPM, clock_evidence, phases
from micpick_dsp.types import Scores, Signal

Name = TypeVar("Name", bound=Hashable)

_MEMORY = 0.8  # clocks change with their temperature
# Each device is compared with this many after it, since all pairs would cost their square. With
# fewer, devices that hear little break the chain.
_PARTNERS = 4
_ONE_CLOCK_PPM = 3  # less is the error of the estimate, as between the files of one recorder


class ClockRates(Generic[Name]):
    """Attributes:
    ppm: How much faster each clock runs than one of them.
    """

    def __init__(self) -> None:
        self._evidence: dict[tuple[Name, Name], Scores] = {}
        self.ppm: dict[Name, float] = {}

    def listen(self, audio: Mapping[Name, Signal]) -> None:
        """Take a few seconds of each device, (samples,), always in the same order of devices."""
        names = list(audio)
        heard = {name: phases(audio[name]) for name in names}
        before, self._evidence = self._evidence, {}
        for first, second in combinations(range(len(names)), 2):
            if second - first <= _PARTNERS:
                pair = names[first], names[second]
                evidence = clock_evidence(heard[pair[0]], heard[pair[1]])
                self._evidence[pair] = _MEMORY * before.get(pair, 0) + evidence
        self.ppm = self._solve(names)

    def _solve(self, names: list[Name]) -> dict[Name, float]:
        """Join the devices by their clearest pairs, as a spanning tree."""
        ppm = dict.fromkeys(names, 0.0)
        group = {name: number for number, name in enumerate(names)}
        peaks = [(*_peak(evidence), pair) for pair, evidence in self._evidence.items()]
        for _, faster, (first, second) in sorted(peaks, key=lambda peak: -peak[0]):
            if (joining := group[second]) != group[first]:
                shift = ppm[first] + faster - ppm[second]
                for name in [name for name in names if group[name] == joining]:
                    ppm[name], group[name] = ppm[name] + shift, group[first]
        return ppm


def _peak(evidence: Scores) -> tuple[float, float]:
    """How far the likeliest clock error stands out, and that error."""
    above = evidence - np.median(evidence)
    best = int(np.clip(above.argmax(), 1, len(above) - 2))
    left, top, right = above[best - 1 : best + 2]
    between = np.clip((left - right) / (2 * (left - 2 * top + right) - 1e-20), -1, 1)
    ppm = TRIED_PPM[best] + between * (TRIED_PPM[1] - TRIED_PPM[0])
    stands_out = top / (1.5 * np.median(np.abs(above)) + 1e-20)
    return float(stands_out), float(ppm) if abs(ppm) > _ONE_CLOCK_PPM else 0.0
