"""Array types and the one sample rate of a room's timeline."""

import numpy as np
from numpy.typing import NDArray

RATE = 16_000  # that of the speech networks, and one that webrtcvad takes

Signal = NDArray[np.float32]
"""Audio with full scale at 1.0, time last: (samples,) or (channels, samples)."""

Scores = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.int32]
Features = NDArray[np.float32]
Spectrum = NDArray[np.complex64]
Samples = tuple[int, int]
"""A start and a stop within some audio."""


def to_samples(seconds: float, rate: int = RATE) -> int:
    return round(seconds * rate)


def to_seconds(samples: int) -> float:
    """Seconds on the timeline, to the millisecond."""
    return round(samples / RATE, 3)
