"""Where the sound of each 100 ms comes from, as a vector that can be compared with others.

At one frequency, a talker's sound reaches the microphones with a pattern of levels and phases
that belongs to their place. Only onsets are used: there the direct wave has not yet drowned in
echoes, which come from everywhere and would pass for a second talker.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.front.activity import STEP, STEP_FRAMES
from micpick_dsp.spatial import outer_products
from micpick_dsp.spectra import FFT_SIZE, band_edges_hz, mel_filters, power, rfft
from micpick_dsp.types import RATE, Features, Flags, Scores, Signal, Spectrum

_WINDOW, _HOP, _FOLDS = 1024, 320, 4
LEAD = _WINDOW - _HOP
"""Samples that a block needs from before its start."""
_HOPS = STEP // _HOP
# Every fourth bin from 250 to 5,000 Hz: neighbours would say much the same.
_BINS = np.arange(4, 81)
LOW_BINS = 16
"""Those up to 1,200 Hz, whose waves are longer than a seated talker's movements."""
_BIN_HZ = _BINS * RATE * _FOLDS / _WINDOW
_HANN = np.hanning(_WINDOW + 1)[:-1].astype(np.float32)
_HANN /= np.sqrt(np.square(_HANN).sum() * FFT_SIZE / 2)  # the scale of `band_energies`
_BANDS_TO_BINS = np.array(
    [np.interp(_BIN_HZ, band_edges_hz()[1:-1], row) for row in np.diag(1 / mel_filters().sum(1))],
    np.float32,
)

_MOST_DIMENSIONS = 8
_ABOVE_NOISE = 3.0
# An onset is 4 dB above what came 60 ms and more before, which fades by 1.5 dB a hop.
_RISE, _RISE_HOPS, _FADE = 2.5, 3, 0.7
# Noise counts as no lower than this, or a clean track would drown a noisy one.
_RANGE = 1e-3
_ROOM_MEMORY = 0.995  # a block: about 20 s
_LEAST_EIGENVALUE = 0.05


@dataclass(frozen=True)
class Blocks:
    """Attributes:
    signatures: (blocks, features) the onsets' outer products, summed at each frequency. The dot
        product of two is near zero if their sounds come from unrelated places.
    onsets: (blocks, bins) how many there were.
    levels: (blocks, channels) each channel's share of each onset, summed.
    """

    signatures: Features
    onsets: Features
    levels: Features

    def by_band(self) -> tuple[Features, Features]:
        """The signatures whole, and those of the LOW_BINS alone."""
        features = self.signatures.shape[1] // self.onsets.shape[1] * LOW_BINS
        return self.signatures, self.signatures[:, :features]

    def then(self, later: "Blocks") -> "Blocks":
        return Blocks(
            *map(np.concatenate, zip(vars(self).values(), vars(later).values(), strict=True))
        )

    def last(self, count: int) -> "Blocks":
        return Blocks(*(values[-count:] for values in vars(self).values()))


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


class SignatureExtractor:
    """Signs the audio of a fixed set of channels. Signatures compare only between `restart`s."""

    def __init__(self, channels: int) -> None:
        size = min(channels, _MOST_DIMENSIONS)
        # Random mixtures of many channels keep places apart as well as the channels do.
        mixture = np.random.default_rng(0).standard_normal((channels, 2 * size)).view(complex)
        self._mixture = None if size == channels else np.linalg.qr(mixture)[0].T.astype("c8")
        self._room = np.tile(np.eye(size, dtype=np.complex64), (len(_BINS), 1, 1))
        self.restart(np.ones((channels, len(_BINS)), np.float32), np.zeros(channels))

    def restart(self, gains: Features, clocks_ppm: Scores) -> None:
        """Go on from anywhere, with new `channel_gains` and each channel's clock error."""
        self._gains, self._clocks_ppm = gains.T[..., None], clocks_ppm
        self._past: Features | None = None
        self._echo = np.zeros(len(_BINS), np.float32)
        # Microphones close together hear all sounds alike; whitening brings out what differs.
        sizes = np.sqrt(np.einsum("fii->fi", self._room).real) + 1e-6
        values, vectors = np.linalg.eigh(self._room / sizes[:, :, None] / sizes[:, None])
        scaled = vectors / np.sqrt(np.abs(values) + _LEAST_EIGENVALUE)[:, None]
        self._whitener = (scaled @ vectors.conj().swapaxes(1, 2)).astype(np.complex64)

    def sign(self, audio: Signal, at: int, new: bool = True) -> Blocks:
        """Args:
        audio: (channels, LEAD + blocks * STEP)
        at: The sample of the timeline at which the first block starts.
        new: It has not been signed before, and so has something to tell about the room.
        """
        heard = self._spectra(audio, at)
        energies = power(heard)
        energy = energies.mean(axis=1)
        loud = energy > _ABOVE_NOISE
        onset = (loud & (energy > _RISE * self._echoes(energy))).astype(np.float32)
        levels = (energies * (onset / (energy * len(audio) + 1e-20))[:, None]).sum(axis=0)
        heard = heard if self._mixture is None else self._mixture @ heard
        if new:
            unit = heard * (loud / np.sqrt(energy + 1e-20))[:, None]
            self._room *= _ROOM_MEMORY ** (energy.shape[1] / _HOPS * loud.any())
            self._room += unit @ unit.conj().swapaxes(1, 2)
        white = self._whitener @ heard
        white *= (onset / np.sqrt(power(white).sum(axis=1) + 1e-20))[:, None]
        products, size = outer_products(white), white.shape[1]
        products[:, :size] -= onset[:, None] / size
        return Blocks(
            _by_block(products.reshape(-1, onset.shape[1])), _by_block(onset), _by_block(levels)
        )

    def _spectra(self, audio: Signal, at: int) -> Spectrum:
        """(bins, channels, hops), as if all had one clock."""
        frames = sliding_window_view(audio, _WINDOW, axis=1)[:, ::_HOP]
        # Folding a window onto itself leaves every fourth bin, for a quarter of the work.
        folds = frames.reshape(*frames.shape[:2], _FOLDS, -1)
        folded = np.einsum("chfn,fn->chn", folds, _HANN.reshape(_FOLDS, -1))
        spectra = rfft(folded)[..., _BINS].transpose(2, 0, 1) * self._gains
        if self._clocks_ppm.any():
            times_s = (at + _HOP * np.arange(frames.shape[1])) / RATE
            cycles = _BIN_HZ[:, None, None] * np.outer(self._clocks_ppm / 1e6, times_s)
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


def _by_block(values: Features) -> Features:
    """(features, hops) summed to (blocks, features)."""
    sums = reduce(np.add, (values[:, hop::_HOPS] for hop in range(_HOPS)))
    return np.ascontiguousarray(sums.T)
