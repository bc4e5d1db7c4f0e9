"""What the signal measures may know about one utterance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from micpick_dsp.responses import Decay
from micpick_dsp.types import Features, Flags, Scores, Signal


@dataclass(frozen=True)
class Geometry:
    """NaN stands for what is not known.

    Attributes:
        microphones: (channels, 3) positions in metres.
        talker: (3,)
        azimuth_deg: Where the talker faces, anticlockwise from the x axis.
        late_ratios: (channels,) `late_energy_ratio` of the responses from the talker's place.
        decays: Of the measured channels, by name.
    """

    microphones: Scores
    talker: Scores
    azimuth_deg: float
    late_ratios: Scores
    decays: Mapping[str, Decay] = field(default_factory=dict)


@dataclass(frozen=True)
class Evidence:
    """Attributes:
    audio: Gives one channel's (samples,); most measures never need them.
    bands: (channels, BANDS, frames) mel energies.
    present: (channels, frames) frames that are not digital silence.
    speech: (frames,) those in which the room heard speech.
    trusted: (channels,) the healthiest channels; at least one.
    band_weights: (BANDS,) or None for equal weights.
    seed: The same for the same utterance.
    """

    audio: Callable[[int], Signal]
    bands: Features
    present: Flags
    speech: Flags
    trusted: Flags
    geometry: Geometry
    band_weights: Scores | None = None
    seed: int = 0
