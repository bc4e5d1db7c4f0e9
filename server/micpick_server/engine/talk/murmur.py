"""Tells a caller from the faint voices behind them on an open line."""

from statistics import median

from micpick_dsp.quantiles import quantile
from micpick_dsp.spectra import decibels
from micpick_server.engine.talk.excerpt import Excerpt

# Below the track's own talker. A mumbled "mm-hm" is up to 20 dB down.
_MURMUR_DB = 25
# Below the loudest other track, before its own talker is known: tracks differ in gain too, but
# talk into a quiet one still stands out from its noise.
_BESIDE_OTHERS_DB, _DISTINCT_DB = 30, 25
_LEAST_SPEECH = 50  # frames, in a turn that shows how loud its talker is
_KEPT = 3  # turns of a track, so that one shout does not count


def is_murmur(excerpt: Excerpt, levels: dict[str, list[float]]) -> bool:
    """Of a turn that one channel of several hears. A finished one adds to their `levels`."""
    speech = excerpt.evidence.speech
    if excerpt.hears.sum() != 1 or len(excerpt.channels) == 1 or not speech.any():
        return False
    name = excerpt.channels[row := int(excerpt.hears.argmax())].name
    energy = excerpt.evidence.bands[row].sum(axis=0)
    level = decibels(float(quantile(energy, 0.95)) + 1e-20)
    usual = {track: _usual(loudest) for track, loudest in levels.items()}
    if level < usual.get(name, level) - _MURMUR_DB:
        return True
    faint = level < max(usual.values(), default=level) - _BESIDE_OTHERS_DB
    if faint and excerpt.measure("snr")[row] < _DISTINCT_DB:
        return True
    if speech.sum() >= _LEAST_SPEECH and not (excerpt.partial or excerpt.voiceless):
        levels[name] = sorted({*levels.get(name, []), level})[-_KEPT:]
    return False


def _usual(loudest: list[float]) -> float:
    """Those that were far below it were murmurs, which came before the talker's first word."""
    return median(level for level in loudest if level > max(loudest) - _MURMUR_DB)
