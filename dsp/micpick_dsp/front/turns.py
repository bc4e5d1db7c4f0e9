"""Find where one talker takes over from another with no pause between them."""

import numpy as np

from micpick_dsp.front.segmenter import quietest
from micpick_dsp.measures.envelope import envelope_variance
from micpick_dsp.types import Features, Flags

_SHORTEST_TURN = 120
_LEAST_SPEECH = 60
_SHIFT_DB = 7.0
_MARGIN = 0.05
_SEARCH = 25


def talker_changes(bands: Features, speech: Flags) -> list[int]:
    """Frames at which the best channel changes for good.

    The levels of the channels relative to one another tell a talker's place, whatever their
    gains. A lasting step in them is a candidate; it counts if the ranking changes there too.

    Args:
        bands: (channels, BANDS, frames) of healthy channels.
        speech: (frames,)
    """
    frames = len(speech)
    if len(bands) < 2 or frames <= 2 * _SHORTEST_TURN:
        return []
    energy = bands.sum(axis=1)
    level_db = 10 * np.log10(energy + energy.mean(axis=1, keepdims=True) * 1e-4 + 1e-20)
    loudness = level_db.mean(axis=0)
    # In the dips between syllables each channel hears only its noise and the room.
    loud = speech & (loudness > np.percentile(loudness, 35))
    sums, counts = ((level_db - loudness) * loud).cumsum(axis=1), loud.cumsum()
    at = np.arange(_SHORTEST_TURN, frames - _SHORTEST_TURN)
    at = at[(counts[at] >= _LEAST_SPEECH) & (counts[-1] - counts[at] >= _LEAST_SPEECH)]
    if not len(at):
        return []
    before, after = counts[at], counts[-1] - counts[at]
    shift_db = np.ptp(sums[:, at] / before - (sums[:, -1:] - sums[:, at]) / after, axis=0)
    best = int((shift_db * np.sqrt(before * after)).argmax())
    if shift_db[best] < _SHIFT_DB:
        return []
    cut = int(at[best]) - _SEARCH + quietest(loudness[at[best] - _SEARCH : at[best] + _SEARCH])
    first, second = envelope_variance(bands[..., :cut]), envelope_variance(bands[..., cut:])
    if min(first.max() - first[second.argmax()], second.max() - second[first.argmax()]) < _MARGIN:
        return []
    later = talker_changes(bands[..., cut:], speech[cut:])
    return [*talker_changes(bands[..., :cut], speech[:cut]), cut, *(cut + frame for frame in later)]
