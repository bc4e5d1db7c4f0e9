"""Where one turn came from, as a vector that can be compared with those of other turns."""

import zlib
from collections.abc import Hashable, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from micpick_dsp.quantiles import quantile
from micpick_dsp.spectra import FFT_SIZE, hann, power, rfft
from micpick_dsp.types import Features, Indices, Scores, Signal, Spectrum

SIZE = 512  # a smaller print is cheaper to keep, but more of its values share a place
MOST_CHANNELS = 8  # pairs grow with the square of this, and have to share SIZE places
_HOP = FFT_SIZE // 2  # 16 ms; `_onsets` looks back two and four of these
_BINS = slice(4, 80)  # of every second bin: 250 to 5,000 Hz
# Phases count up to 1,750 Hz; above that they change whenever the talker leans.
_PHASE_BINS, _LEVEL_BANDS = 24, 4
# Times the echo and the noise that make an onset, as in `onsets`. Lower ones let in sound from
# everywhere; higher ones leave a short turn with too few.
_RISE, _ABOVE_NOISE = 2.5, 3.0
_LEVEL_RANGE = 3.0  # in the logarithm of energy, either way of the channels' mean
_LEVEL_WEIGHT = 0.5  # beside phases, where there are any


def place_print(audio: Signal, names: Sequence[str], clocks: Sequence[Hashable]) -> Features:
    """Levels and phases at the onsets. Turns that no one channel has both heard are unrelated.

    Args:
        audio: (channels, samples) of the channels that hear the talker.
        names: The channels'. Prints stay comparable when some come or go.
        clocks: The channels' devices. Phases last only between those of one.

    Returns:
        (SIZE,)
    """
    spectra = _spectra(audio)
    energies = power(spectra) + np.float32(1e-14)
    onsets = _onsets((energies / energies.mean(axis=(1, 2), keepdims=True)).mean(axis=0))
    logs = (np.log(energies) * onsets).reshape(len(audio), _LEVEL_BANDS, -1).sum(axis=2)
    levels = (logs - logs.mean(axis=0)) / (onsets.reshape(_LEVEL_BANDS, -1).sum(axis=1) + 3)
    levels = levels.clip(-_LEVEL_RANGE, _LEVEL_RANGE) + _LEVEL_RANGE
    by_level = sum(map(_scattered, names, levels), np.zeros(SIZE)) / np.sqrt(levels.size)

    low, onsets = slice(_PHASE_BINS), onsets[:_PHASE_BINS]
    unit = (spectra[:, low] / np.sqrt(energies[:, low])).swapaxes(0, 1)
    means = (unit * onsets[:, None]) @ unit.conj().swapaxes(1, 2)
    means /= onsets.sum(axis=1)[:, None, None] + 2
    planes = np.concatenate([means.real, means.imag])
    by_phase = np.zeros(SIZE)
    for a, b in combinations(range(len(audio)), 2):
        if clocks[a] == clocks[b]:
            by_phase += _scattered(f"{names[a]}\n{names[b]}", planes[:, a, b])
    if not by_phase.any():
        return np.asarray(by_level, np.float32)
    return np.asarray(by_phase / np.linalg.norm(by_phase) + _LEVEL_WEIGHT * by_level, np.float32)


def _spectra(audio: Signal) -> Spectrum:
    """(channels, bins, frames) of `stft`. A window folded in two has only the even bins."""
    channels, samples = audio.shape
    halves = np.zeros((channels, -(-samples // _HOP) + 2, _HOP), np.float32)
    halves.reshape(channels, -1)[:, _HOP : _HOP + samples] = audio
    rising, falling = hann(FFT_SIZE).reshape(2, _HOP)
    spectra = rfft(halves[:, :-1] * rising + halves[:, 1:] * falling)[..., _BINS]
    return np.ascontiguousarray(spectra.swapaxes(1, 2))


def _onsets(energy: Features) -> Features:
    """(bins, frames) one where the direct wave has not yet drowned in echo, and else zero."""
    before = np.pad(energy, ((0, 0), (4, 0)), constant_values=np.inf)
    echo = np.maximum(before[:, 2:-2], 0.7 * before[:, :-4])
    noise = quantile(energy, 0.15)[:, None]
    return np.asarray((energy > _RISE * echo) & (energy > _ABOVE_NOISE * noise), np.float32)


def _scattered(key: str, values: Scores) -> Scores:
    """(SIZE,) with the values at places of the key's own, so that dot products are kept."""
    places, signs = _places(key, len(values))
    return np.asarray(np.bincount(places, values * signs, SIZE), float)


@lru_cache(maxsize=1024)
def _places(key: str, count: int) -> tuple[Indices, Scores]:
    rng = np.random.default_rng(zlib.crc32(key.encode(errors="replace")))
    return rng.choice(SIZE, count, replace=False).astype(np.int32), rng.choice([-1.0, 1.0], count)
