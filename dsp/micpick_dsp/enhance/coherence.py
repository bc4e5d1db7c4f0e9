"""Line channels up to the sample, and tell whether they can be combined at all."""

import numpy as np

from micpick_dsp.alignment import cross_correlation, shifted
from micpick_dsp.types import Scores, Signal, to_samples

_MOST_LAG = to_samples(0.2)
_LONGEST = to_samples(4.0)


def line_up(audio: Signal) -> tuple[Signal, Scores]:
    """Move each of (channels, samples) into step with the first, and to its level and polarity.

    Returns:
        The channels, and (channels,) how far each one's correlation peak stands out, in
        standard deviations. About 4 is chance; drifting clocks smear the peak towards that.
    """
    audio = audio - audio.mean(axis=1, keepdims=True)
    likeness = cross_correlation(audio[0, :_LONGEST], audio[1:, :_LONGEST], _MOST_LAG)
    peaks = np.abs(likeness).argmax(axis=1)
    heights = likeness[np.arange(len(peaks)), peaks]
    levels = audio.std(axis=1) + np.float32(1e-12)
    lined = [
        shifted(other, peak - _MOST_LAG) * np.sign(height) * (levels[0] / level)
        for other, peak, height, level in zip(audio[1:], peaks, heights, levels[1:], strict=True)
    ]
    clarity = np.abs(heights) / (likeness.std(axis=1) + 1e-20)
    return np.stack([audio[0], *lined]), np.array([np.inf, *clarity])
