"""Whether channels hear the same talk, as in a room, or each their own, as on a call."""

import numpy as np

from micpick_dsp.alignment import onsets
from micpick_dsp.front import marks
from micpick_dsp.types import Features, Flags

_LEAST_SPEECH = 50  # frames
_STRAY_SPEECH, _STRAY_SHARE = 8, 0.15
# A talker this far above one channel's noise would be heard by any microphone in the same room.
_CLEAR = 10 ** (18 / 10)
_MOST_LAG = 20
_LEAST_SHARED = 25
# Over 1.5 s, unrelated talkers stay under 0.33 in 99 of 100 trials; a room's channels have about 0.6.
_SAME_TALK = 0.45


def deaf_channels(heard: marks.Marks, bands: Features) -> Flags:
    """(channels,) those that have heard nothing while another clearly heard talk.

    Args:
        heard: (channels, frames) from a little before the talk began.
        bands: (channels, BANDS, frames)
    """
    spoken = (heard & marks.VOICE == marks.VOICE).sum(axis=1)
    active = (heard & marks.ACTIVE > 0).sum(axis=1)
    deaf = (spoken <= _STRAY_SPEECH) & (active <= _STRAY_SHARE * active.max())
    if not deaf.any():
        return np.asarray(deaf)
    quiet, loud = np.percentile(bands.sum(axis=1), (5, 90), axis=1)
    clear = (spoken >= _LEAST_SPEECH) & (loud > quiet * _CLEAR)
    return np.asarray(deaf & clear.any())


def same_talk(bands: Features, heard: marks.Marks) -> bool:
    """Whether syllables begin at the same times in two channels, (2, BANDS, frames)."""
    if (heard & marks.ACTIVE > 0).all(axis=0).sum() < _LEAST_SHARED:
        return False
    return likeness_of_onsets(bands) >= _SAME_TALK


def likeness_of_onsets(bands: Features) -> float:
    one, other = map(onsets, bands)
    products = one.T @ other
    best = max(np.trace(products, lag) for lag in range(-_MOST_LAG, _MOST_LAG + 1))
    return float(best / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-9))
