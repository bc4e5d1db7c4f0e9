"""The moments, at each frequency, at which a sound begins.

There the direct wave has not yet drowned in echoes, which come from everywhere and would pass for
a second talker.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.front.activity import STEP, STEP_FRAMES
from micpick_dsp.spectra import FFT_SIZE, band_edges_hz, hann, mel_filters, power, rfft
from micpick_dsp.types import RATE, Features, Flags, Scores, Signal, Spectrum

# 64 ms every 20 ms. A longer window holds more of a far microphone's delay, but blurs an onset with
# its echo. Folding keeps every fourth bin.
_WINDOW, _HOP, _FOLDS = 1024, 320, 4
LEAD = _WINDOW - _HOP
"""Samples that a block needs from before its start."""
HOPS = STEP // _HOP
"""In a block."""
# Every fourth bin from 250 to 5,000 Hz: neighbours would say much the same.
_BINS = np.arange(4, 81)
BIN_HZ = _BINS * RATE * _FOLDS / _WINDOW
_HANN = hann(_WINDOW).copy()
_HANN /= np.sqrt(np.square(_HANN).sum() * FFT_SIZE / 2)  # the scale of `band_energies`
_BANDS_TO_BINS = np.array(
    [np.interp(BIN_HZ, band_edges_hz()[1:-1], row) for row in np.diag(1 / mel_filters().sum(1))],
    np.float32,
)

# In energy. Lower lets noise into the signatures; higher leaves a soft talker with few onsets.
_ABOVE_NOISE = 3.0
# An onset is 4 dB above what came 60 ms and more before, which fades by 1.5 dB a hop.
_RISE, _RISE_HOPS, _FADE = 2.5, 3, 0.7
# Noise counts as no lower than this, or a clean track would drown a noisy one.
_RANGE = 1e-3


@dataclass(frozen=True)
class Sound:
    """Attributes:
    onsets: (bins, channels, hops) spectra at the channels' own levels, as if all had one clock,
        and zeros where nothing begins.
    rises: (bins, hops) how many times louder each is than the echo and the noise.
    """

    onsets: Spectrum
    rises: Features


def channel_gains(bands: Features, present: Flags) -> Features:
    """Gains that bring each channel's noise to one.

    Args:
        bands: (channels, BANDS, frames) of the last few seconds.
        present: (channels, frames) those that are not digital silence.

    Returns:
        (channels, bins)
    """
    steps = bands.reshape(*bands.shape[:2], -1, STEP_FRAMES).mean(axis=3)
    whole = np.asarray(present.reshape(len(bands), 1, -1, STEP_FRAMES).all(axis=3))
    mean = steps.mean(axis=2)
    # What a channel will be like when its gate opens is best guessed from the others.
    noise = np.where(
        whole.any(axis=2), np.where(whole, steps, np.inf).min(axis=2), mean.max(0) * _RANGE
    )
    floor = np.maximum(noise * 2, mean * _RANGE)
    # Above a telephone's band there is nothing to amplify.
    floor = np.maximum(floor, floor.max(axis=1, keepdims=True) * 1e-4) + np.float32(1e-16)
    return np.asarray((floor @ _BANDS_TO_BINS) ** -0.5, np.float32)


class OnsetFinder:
    """Goes on from anywhere, with `channel_gains`. Phases are as if all channels had one clock.

    Args:
        clocks_ppm, late_s: (channels,) how much faster each samples, and how late its audio would
            come at the zero of the timeline. So a seat keeps its phases when either is corrected.
    """

    def __init__(self, gains: Features, clocks_ppm: Scores, late_s: Scores) -> None:
        self._weights, self._clocks_ppm = np.square(gains.T[:, None]) / len(gains), clocks_ppm
        self._turned = np.ones((len(BIN_HZ), len(gains)), np.complex64)
        self.advance(late_s)
        self._past: Features | None = None
        self._echo = np.zeros(len(_BINS), np.float32)

    def advance(self, late_s: Scores) -> None:
        """From now on, make up for (channels,) that much more."""
        self._turned *= np.exp(2j * np.pi * np.outer(BIN_HZ, late_s))

    def hear(self, audio: Signal, at: int) -> Sound:
        """Args:
        audio: (channels, LEAD + blocks * STEP)
        at: The sample of the timeline at which the first block starts.
        """
        spectra = self._spectra(audio, at)
        energy = np.asarray(self._weights @ power(spectra), np.float32)[:, 0]
        echoes = self._echoes(energy)
        begins = (energy > _ABOVE_NOISE) & (energy > _RISE * echoes)
        return Sound(spectra * begins[:, None], energy / (echoes + 1) * begins)

    def _spectra(self, audio: Signal, at: int) -> Spectrum:
        frames = sliding_window_view(audio, _WINDOW, axis=1)[:, ::_HOP]
        # Folding a window onto itself leaves every fourth bin, for a quarter of the work.
        folds = frames.reshape(*frames.shape[:2], _FOLDS, -1)
        folded = np.einsum("chfn,fn->chn", folds, _HANN.reshape(_FOLDS, -1))
        spectra = rfft(folded)[..., _BINS].transpose(2, 0, 1) * self._turned[..., None]
        if self._clocks_ppm.any():
            times_s = (at + _HOP * np.arange(frames.shape[1])) / RATE
            cycles = BIN_HZ[:, None, None] * np.outer(self._clocks_ppm / 1e6, times_s)
            angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
            spectra *= np.cos(angles) + 1j * np.sin(angles)
        return np.ascontiguousarray(spectra, np.complex64)

    def _echoes(self, energy: Features) -> Features:
        """(bins, hops) what may be left at each hop of the sound before it."""
        if self._past is None:  # a noise that was there all along has no onset
            self._past = energy[:, :_RISE_HOPS]
        delayed = np.concatenate([self._past, energy], axis=1)
        self._past, echoes = delayed[:, -_RISE_HOPS:], np.empty_like(energy)
        for hop in range(energy.shape[1]):
            self._echo = echoes[:, hop] = np.maximum(self._echo * _FADE, delayed[:, hop])
        return echoes
