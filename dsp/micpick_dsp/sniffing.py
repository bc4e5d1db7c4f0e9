"""Environmental sniffing: what a few seconds of one channel say about its surroundings."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.measures.level import noise_energy
from micpick_dsp.mixture import GaussianMixture
from micpick_dsp.spectra import BIN_HZ, FRAMES_PER_S, power, stft
from micpick_dsp.types import Features, Scores, Signal

_LEAST_NOISE_FRAMES = 20  # fewer name a noise by chance; more are seldom found in steady talk
# In log likelihood, a frame. More lets one odd frame decide; less makes clear frames count as
# little as doubtful ones.
_MOST_VOTE = 10.0
# Where speech stands highest above the noise. Lower bands have rumble; higher ones die away sooner.
_DECAY_BANDS = slice(3, 14)
_DECAY_FRAMES = 16  # shorter falls are mostly ripple; longer ones run into the next syllable
_HOLE_DEPTH = 10 ** (-22 / 10)  # shallower takes formants' valleys for holes; deeper misses some
_LOSSY_SHARE = 0.02  # of loud bins. Lower flags clean audio; higher, only the lowest bit rates


def noise_features(bands: Features) -> Scores:
    """(frames, features) of (BANDS, frames): spectral shape, and level against the median."""
    logs = np.log(bands.T.astype(np.float64) + bands.mean() * 1e-5 + 1e-30)
    level = logs.mean(axis=1, keepdims=True)
    return np.hstack(
        [logs - level, level - np.median(level), np.diff(level, axis=0, prepend=level[:1])]
    )


def noise_type(bands: Features, types: Mapping[str, GaussianMixture]) -> str | None:
    """The likeliest type for (BANDS, frames) without speech; None if they are too few."""
    if bands.shape[1] < _LEAST_NOISE_FRAMES:
        return None
    features = noise_features(bands)
    fits = np.array([mixture.assign(features)[1] for mixture in types.values()])
    # No single frame, such as the last echo of a word, may outvote the rest.
    return list(types)[int(np.maximum(fits - fits.max(axis=0), -_MOST_VOTE).sum(axis=1).argmax())]


def reverberation_s(bands: Features) -> float | None:
    """How long sound takes to fall by 60 dB, from the fastest falls in (BANDS, frames) of speech.

    Nothing dies away faster than the room lets it. A microphone near the talker reads lower than
    the room's T60, as the direct sound stops at once.

    It is rough: even dry speech reads about 0.25 s, since a voice does not stop at once.
    """
    if bands.shape[1] < 4 * _DECAY_FRAMES:
        return None
    time_s = (np.arange(_DECAY_FRAMES) - (_DECAY_FRAMES - 1) / 2) / FRAMES_PER_S
    falls = []
    for group in np.array_split(bands[_DECAY_BANDS], 4):
        energy = group.sum(axis=0) + 1e-20
        windows = sliding_window_view(10 * np.log10(energy), _DECAY_FRAMES)
        audible = windows[:, :3].mean(axis=1) > 10 * np.log10(noise_energy(energy)) + 18
        slopes = windows[audible] @ time_s / (time_s @ time_s)
        falls.extend(-slopes[slopes < 0])
    return 60 / float(np.quantile(falls, 0.9)) if len(falls) >= 40 else None


def bandwidth_and_loss(audio: Signal) -> tuple[float, bool]:
    """The highest frequency present, and whether a codec has cut holes below it.

    A frequency is present if it is within 40 dB of the middle ones.
    """
    energy = power(stft(audio, 256))[1:]
    energy = energy.reshape(-1, 4, energy.shape[1]).mean(axis=1) + 1e-20
    mean = energy.mean(axis=1)
    passed = int(np.flatnonzero(mean >= np.median(mean[4:24]) * 1e-4).max()) + 1
    total = energy.sum(axis=0)
    loud = energy[4:passed, total >= np.quantile(total, 0.6)]
    if len(loud) < 8:
        return float(BIN_HZ[4 * passed]), False
    # A hole lies far below the bands on both sides of it; a formant's valley is shallower.
    sides = sliding_window_view(loud, 3, axis=0).max(axis=2)
    holes = loud[3:-3] < np.minimum(sides[:-4], sides[4:]) * _HOLE_DEPTH
    return float(BIN_HZ[4 * passed]), bool(holes.mean() > _LOSSY_SHARE)
