"""Whether channels hear the same talk, as in a room, or each their own, as on a call."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from micpick_dsp.alignment import MOST_CHANNEL_LAG, onsets
from micpick_dsp.enhance.coherence import COHERENT
from micpick_dsp.front import marks
from micpick_dsp.quantiles import quantile
from micpick_dsp.talkers.copies import coherence
from micpick_dsp.types import Features, Flags, Indices, Signal

# Frames of voice that make clear talk. With fewer, a word that a far microphone misses parts a
# zone; with more, tracks are found later.
_LEAST_SPEECH = 50
# What a deaf channel may still hear: frames of voice, and its share of the most active channel's.
# With less a cough keeps a track in the zone; with more a far microphone leaves it.
_STRAY_SPEECH, _STRAY_SHARE = 8, 0.15
# A talker this far above one channel's noise would be heard by any microphone in the same room.
_CLEAR = 10 ** (18 / 10)
# Frames in which both are active: for any verdict, and for one from onsets alone or against. With
# fewer, syllables agree or differ by chance; with more, zones are put right later.
_LEAST_SHARED, _LONG_SHARED = 25, 80
# The likeness of onsets over 1.5 s. Unrelated talkers have about 0.15, and under 0.4 in 99 of 100
# trials. The channels of a room have about 0.6, and seldom under 0.35.
_UNLIKE, _ALIKE, _SAME = 0.25, 0.35, 0.52


class Heard(NamedTuple):
    """A second or two of one channel: (samples,), (BANDS, frames) and (frames,)."""

    audio: Signal
    bands: Features
    marks: marks.Marks


def deaf_channels(heard: marks.Marks, bands: Callable[[], Features]) -> Flags:
    """(channels,) those that have heard nothing while another clearly heard talk.

    Args:
        heard: (channels, frames) from a little before the talk began.
        bands: Gives (channels, BANDS, frames), which are seldom needed.
    """
    active = (heard & marks.ACTIVE > 0).sum(axis=1)
    deaf = (_spoken(heard) <= _STRAY_SPEECH) & (active <= _STRAY_SHARE * active.max())
    return np.asarray(deaf & (deaf.any() and clear_talk(heard, bands()).any()))


def same_talk(one: Heard, other: Heard) -> bool | None:
    """Whether two channels hear one talker; None if it is not yet clear.

    Two people's syllables sometimes begin together for a moment, and two microphones beside two
    people may seem to share none. So in doubt the waveforms must say the same.
    """
    shared = (one.marks & other.marks & marks.ACTIVE > 0).sum()
    if shared < _LEAST_SHARED:
        return None
    likeness, long = _likeness_of_onsets(one.bands, other.bands), shared >= _LONG_SHARED
    if long and likeness >= _SAME:
        return True
    if likeness >= _ALIKE:
        return True if coherence(one.audio, other.audio) > 1.5 * COHERENT else None
    if (
        long
        and likeness < _UNLIKE
        and all(clear_talk(each.marks, each.bands) for each in (one, other))
    ):
        return False if coherence(one.audio, other.audio) < COHERENT else None
    return None


def _spoken(heard: marks.Marks) -> Indices:
    return np.asarray((heard & marks.VOICE == marks.VOICE).sum(axis=-1))


def clear_talk(heard: marks.Marks, bands: Features) -> Flags:
    """Whether each channel has talk that any microphone in the same room would hear too."""
    energy = bands.sum(axis=-2)
    quiet, loud = quantile(energy, 0.05), quantile(energy, 0.9)
    return np.asarray((_spoken(heard) >= _LEAST_SPEECH) & (loud > quiet * _CLEAR))


def _likeness_of_onsets(*bands: Features) -> float:
    one, other = map(onsets, bands)
    products = one.T @ other
    best = max(np.trace(products, lag) for lag in range(-MOST_CHANNEL_LAG, MOST_CHANNEL_LAG + 1))
    return float(best / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-9))
