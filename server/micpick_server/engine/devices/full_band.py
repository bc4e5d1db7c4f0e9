"""A device's recent audio at its own rate, from which the output stream is made."""

import numpy as np

from micpick_dsp.front.ring import Ring
from micpick_dsp.types import RATE, Signal

_KEPT_S = 14  # how far a device may be ahead of the stream: its lead, its offset and `lookahead_s`


class FullBand:
    """Attributes:
    audio: (channels, samples) on the device's own clock.
    """

    def __init__(self, channels: int, rate: int, at: float) -> None:
        self.rate, self.audio = rate, Ring((channels, _KEPT_S * rate), np.float32)
        self._since = self.audio.end = round(at * rate / RATE)

    @property
    def end(self) -> float:
        """In samples of the timeline's rate."""
        return self.audio.end * RATE / self.rate

    def holds(self, since_s: float) -> bool:
        """Whether it has all that the device has given since then."""
        oldest = max(self._since, self.audio.end - _KEPT_S * self.rate)
        return max(since_s, 0) * self.rate >= oldest

    def write(self, audio: Signal, at: float) -> None:
        """`at` counts at the timeline's rate, and lies beyond `end` after a gap."""
        if at - self.end > 1:
            self.audio.skip(round((at - self.end) * self.rate / RATE))
        self.audio.write(audio)
