"""Where the sound of each 100 ms comes from, as a vector that can be compared with others.

At one frequency, a talker's sound reaches the microphones with a pattern of levels and phases
that belongs to their place. Only onsets are used.

Two microphones a few centimetres apart tell few places apart; four do well.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from micpick_dsp.spatial import outer_products
from micpick_dsp.spectra import power
from micpick_dsp.talkers.onsets import HOPS
from micpick_dsp.types import Features, Flags, Scores, Spectrum

LOW_BINS = 16
"""Those up to 1,200 Hz, whose waves are longer than a seated talker's movements."""
# More channels are mixed down to this. A signature costs its square; fewer tell fewer places apart.
_MOST_DIMENSIONS = 8
# How far the channels are brought to one level. With none, all talkers look alike where one
# microphone is much the clearest; with all, levels say nothing of who sits near which.
_EVENING = 0.75
# In its lowest bins a conference device's microphones have a coherence of 0.9, a room's of 0.3.
_LONGEST_WAVES, _COHERENT = 4, 0.7
# Lower ones whiten more, and part neighbours better. But among microphones far apart, what a lone
# talker's onsets have in common is their place: whitened away, they pass for two in a ringing room.
_LEAST_EIGENVALUE, _LEAST_EIGENVALUE_IF_WIDE = 0.05, 0.3
# More save calls, but leave the processor's cache: all that a room remembers would take 70 MB.
_HOPS_AT_ONCE = 16 * HOPS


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

    def below(self, bins: int) -> "Blocks":
        features = self.signatures.shape[1] // self.onsets.shape[1] * bins
        return Blocks(self.signatures[:, :features], self.onsets[:, :bins], self.levels)

    def by_band(self) -> tuple[Features, Features]:
        """The signatures whole, and those of the LOW_BINS alone."""
        return self.signatures, self.below(LOW_BINS).signatures

    def then(self, *later: "Blocks") -> "Blocks":
        fields = zip(*(vars(each).values() for each in (self, *later)), strict=True)
        return Blocks(*map(np.concatenate, fields))

    def rows(self, chosen: Flags) -> "Blocks":
        return Blocks(*(values[chosen] for values in vars(self).values()))

    def summed(self, groups: Scores) -> "Blocks":
        """One for each of (blocks, groups) weights."""
        return Blocks(*(groups.T.astype(np.float32) @ values for values in vars(self).values()))


class SignatureExtractor:
    """Signs the onsets of a fixed set of channels. Only its own signatures can be compared.

    Args:
        gains: (channels, bins) from `channel_gains`.
        usual: (bins, channels, hops) onsets from around the room, or none.

    Attributes:
        wide: The microphones are far apart, even for the longest waves.
    """

    def __init__(self, gains: Features, usual: Spectrum) -> None:
        size = min(channels := len(gains), _MOST_DIMENSIONS)
        # Random mixtures of many channels keep places apart as well as the channels do.
        mixture = np.random.default_rng(0).standard_normal((channels, 2 * size)).view(complex)
        self._mixture = None if size == channels else np.linalg.qr(mixture)[0].T.astype("c8")
        self._gains = gains.T[..., None]
        room = np.tile(np.eye(size, dtype=complex), (len(usual), 1, 1))
        for heard in (part * self._gains for part in _parts(usual)):
            unit = self._mixed(heard) / np.sqrt(power(heard).mean(axis=1, keepdims=True) + 1e-20)
            room += unit @ unit.conj().swapaxes(1, 2)
        # Microphones close together hear all sounds alike; whitening brings out what differs.
        sizes = np.sqrt(np.einsum("fii->fi", room).real)
        values, vectors = np.linalg.eigh(room / sizes[:, :, None] / sizes[:, None])
        self.wide = bool((values[:_LONGEST_WAVES, -1].mean() - 1) / (size - 1) < _COHERENT)
        least = _LEAST_EIGENVALUE_IF_WIDE if self.wide else _LEAST_EIGENVALUE
        scaled = vectors / np.sqrt(np.abs(values) + least)[:, None]
        evened = (sizes / sizes.max(axis=1, keepdims=True)).clip(0.1)[:, None] ** -_EVENING
        self._whitener = (scaled @ vectors.conj().swapaxes(1, 2) * evened).astype(np.complex64)

    def sign(self, onsets: Spectrum) -> Blocks:
        """Of (bins, channels, blocks * HOPS)."""
        first, *rest = map(self._sign, _parts(onsets))
        return first.then(*rest) if rest else first

    def _sign(self, onsets: Spectrum) -> Blocks:
        heard = onsets * self._gains
        energies = power(heard)
        energy = energies.sum(axis=1, keepdims=True)
        levels, onset = (energies / (energy + 1e-20)).sum(axis=0), (energy > 0).astype(np.float32)
        white = self._whitener @ self._mixed(heard)
        white /= np.sqrt(power(white).sum(axis=1, keepdims=True) + np.float32(1e-20))
        products, size = outer_products(white), white.shape[1]
        products[:, :size] -= onset / size
        signatures = _by_block(products.reshape(-1, onsets.shape[2]))
        return Blocks(signatures, _by_block(onset[:, 0]), _by_block(levels))

    def _mixed(self, heard: Spectrum) -> Spectrum:
        return heard if self._mixture is None else self._mixture @ heard


def _parts(onsets: Spectrum) -> Iterator[Spectrum]:
    """At least one, and each of whole blocks."""
    for first in range(0, max(onsets.shape[2], 1), _HOPS_AT_ONCE):
        yield onsets[..., first : first + _HOPS_AT_ONCE]


def _by_block(values: Features) -> Features:
    """(features, hops) summed to (blocks, features)."""
    sums = reduce(np.add, (values[:, hop::HOPS] for hop in range(HOPS)))
    return np.ascontiguousarray(sums.T)
