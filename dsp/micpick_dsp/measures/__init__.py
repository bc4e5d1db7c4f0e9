"""Measures of a channel's quality that need no recognizer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from micpick_dsp.measures.cepstral import cepstral_distance
from micpick_dsp.measures.correlation import mccc
from micpick_dsp.measures.envelope import envelope_variance
from micpick_dsp.measures.evidence import Evidence
from micpick_dsp.measures.geometry import distance_m, orientation_deg
from micpick_dsp.measures.level import energy_db, snr_db
from micpick_dsp.types import Scores

Input = TypeVar("Input")


@dataclass(frozen=True)
class Measure(Generic[Input]):
    """Attributes:
    compute: One raw value a channel; NaN where it cannot be known.
    spread: A difference in that value which clearly matters. Negative if lower is better.
    needs: What a room's configuration must give for the measure to work, if anything.
    """

    compute: Callable[[Input], Scores]
    spread: float
    needs: str = ""


SIGNAL_MEASURES: dict[str, Measure[Evidence]] = {
    "energy": Measure(lambda e: energy_db(e.bands), 20),
    "snr": Measure(lambda e: snr_db(e.bands, e.present, e.speech), 20),
    "ev": Measure(lambda e: envelope_variance(e.bands, e.present, e.band_weights, e.trusted), 0.8),
    "mccc": Measure(mccc, 0.5),
    "cepstral-distance": Measure(cepstral_distance, 5),
    "random": Measure(lambda e: np.random.default_rng(e.seed).random(len(e.bands)), 1),
    "distance": Measure(distance_m, -3, needs="positions"),
    "orientation": Measure(orientation_deg, -120, needs="positions"),
    "rir": Measure(lambda e: e.geometry.late_ratios, -0.3, needs="places"),
}
