"""Whether two channels carry one microphone's signal, and not merely one room's sound.

One is then a filtered form of the other, right up to the high notes. Two microphones, however
close, each get the room's reflections in their own way, and each has its own noise.
"""

import numpy as np

from micpick_dsp.enhance.coherence import line_up
from micpick_dsp.spectra import decibels, power, stft
from micpick_dsp.types import Scores, Signal, Spectrum

COMPARED = 400
"""Frames of talk that are compared at a time."""

# 16 ms: long enough for a copy's filter, and too short to explain a room's reflections.
_SIZE, _HOP = 256, 128
_EDGE = 30  # spectra at each end, which lining up may have left empty
# 1.5 to 7 kHz. Below that, two microphones close together agree as well as copies do.
_BINS = np.arange(24, 112)
# 1.5 to 3.4 kHz, for telephone audio, and 3.4 to 7 kHz. Two microphones agree four times as well
# an octave lower, so there they must.
_OCTAVES = ((_BINS < 54, 4.0), (_BINS >= 54, 1.0))
# The share of one channel that the other does not explain. Microphones 1 cm apart, 30 cm from
# a talker in a dry room, leave -20 dB of the talk. Lower misses copies with noise of their own.
_SAME_DB = -24.0
_NOISE_DOUBT = 0.15  # how much more noise there may be under the talk than in the pauses
_FINE_PPM, _BLOCKS = np.arange(-12, 12.1, 0.5), 16  # what `line_up` leaves of a clock's error


def one_signal(one: Signal, other: Signal) -> bool:
    """Of two (samples,) of talk with some pause in it, which are in step to within 0.2 s."""
    return mismatch_db(one, other) <= _SAME_DB


def mismatch_db(one: Signal, other: Signal) -> float:
    """The share of the talk in `other` that no fixed filter makes of `one`."""
    spectra = stft(line_up(np.stack([one, other]))[0], _HOP, _SIZE)[:, _BINS, _EDGE:-_EDGE]
    level = np.sqrt(power(spectra[0]) * power(spectra[1])).sum(axis=0, dtype=np.float64)
    if not (sounding := level > level.max() * 1e-9).any():
        return 0.0
    quiet, loud = np.quantile(level[sounding], (0.15, 0.7))
    spectra[1] *= _fine_clock(spectra[0] * spectra[1].conj() / (level + loud))
    # No single syllable may decide.
    weights = (level >= loud) / (level + loud), 1.0 * (sounding & (level <= quiet))
    (talk, talk_left), (_, pause_left) = (_residual(spectra, each) for each in weights)
    # Noise that only one of them has is in the pauses too, and says nothing against a copy.
    shares = np.maximum(talk_left - pause_left, _NOISE_DOUBT * talk_left) / talk
    return min(decibels(float(np.median(shares[bins])) * factor) for bins, factor in _OCTAVES)


def _residual(spectra: Spectrum, weights: Scores) -> tuple[Scores, Scores]:
    """(bins,) each: the second channel's mean power, and what the first leaves of it."""
    one, other = spectra.astype(np.complex128)
    weights = weights / weights.sum()
    own, theirs = (np.square(np.abs(each)) @ weights + 1e-30 for each in (other, one))
    return own, own - np.square(np.abs((one * other.conj()) @ weights)) / theirs


def _fine_clock(cross: Spectrum) -> Spectrum:
    """(bins, spectra) the turns that keep the phase of a cross-spectrum steadiest."""
    turns_a_ppm = 2j * np.pi * np.outer(_BINS / _SIZE, np.arange(cross.shape[1]) * _HOP) / 1e6
    starts = np.arange(_BLOCKS) * cross.shape[1] // _BLOCKS
    blocks = np.add.reduceat(cross, starts, axis=1)
    tried = blocks * np.exp(-_FINE_PPM[:, None, None] * turns_a_ppm[:, starts])
    ppm = _FINE_PPM[np.abs(tried.sum(axis=2)).sum(axis=1).argmax()]
    return np.asarray(np.exp(ppm * turns_a_ppm), np.complex64)
