"""A converter's constant offset, which may be far larger than the sound on it."""

import numpy as np

from micpick_dsp.filters import HighPass
from micpick_dsp.types import Signal

# A first sound may be held back this long. In less, half a wave of a low note passes for an offset.
_JUDGED_S = 0.01
# Of full scale, and times the sound's deviation. Lower ones filter channels that need none; higher
# ones let a step through at each gap.
_LEAST_OFFSET, _LEAST_RATIO = 0.001, 5
_CORNER_HZ = 8  # of a filter of the second order, which also removes a steady drift


class OffsetRemover:
    """Each start and gap of such a channel would be a step, and louder than any word.

    A channel is judged by its first sound, and passes unchanged unless that lies far off centre.
    Exact zeros are then taken for missing samples, and stay zeros.
    """

    def __init__(self, rate: int, channels: int) -> None:
        self._rate, self._judged = rate, max(int(rate * _JUDGED_S), 8)
        self._waiting = np.ones(channels, bool)
        self._held = np.zeros((channels, 0), np.float32)
        self._filters: dict[int, tuple[float, HighPass]] = {}

    def __call__(self, audio: Signal, last: bool = False) -> Signal:
        """(channels, samples) in and out; a channel's first sound is held back until judged."""
        if self._held.size:
            audio = np.concatenate([self._held, audio], axis=1)
        if self._waiting.any():
            ready = self._judge(audio, last)
            audio, self._held = audio[:, :ready], audio[:, ready:]
        if self._filters and audio.size:
            audio = audio.copy()
            for row, (offset, high_pass) in self._filters.items():
                if (there := audio[row] != 0).any():
                    audio[row, there] = high_pass(audio[row, there].astype(float) - offset)
        return audio

    def _judge(self, audio: Signal, last: bool) -> int:
        """How many samples need not wait."""
        ready: int = audio.shape[1]
        for row in np.flatnonzero(self._waiting & audio.any(axis=1)).tolist():
            first = int((audio[row] != 0).argmax())
            sound = audio[row, first : first + self._judged]
            one_sided = sound.min() * sound.max() > 0
            if one_sided and len(sound) < self._judged and not last:
                ready = min(ready, first)
                continue
            self._waiting[row], offset = False, float(sound.mean(dtype=float))
            if one_sided and abs(offset) > max(_LEAST_OFFSET, _LEAST_RATIO * float(sound.std())):
                self._filters[row] = offset, HighPass(_CORNER_HZ, self._rate)
        return ready
