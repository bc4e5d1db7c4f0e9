"""How far devices' clocks have slipped since a talker was heard before.

Their rates are known to about a part in a million. Left alone, that would turn a remembered seat's
phases into a stranger's within a minute or two.
"""

from collections.abc import Sequence

import numpy as np

from micpick_dsp.spectra import power
from micpick_dsp.talkers.onsets import BIN_HZ, HOPS
from micpick_dsp.types import Scores, Spectrum

_TRIED_S = np.arange(-150, 151, 3) * 1e-6  # with more, a talker who leans passes for a slip
_TURNS = np.exp(2j * np.pi * np.outer(BIN_HZ, _TRIED_S))
_CLOSEST = 6  # earlier pieces that count. More even out the noise, and take in other poses
_SAME_PLACE = 4.0  # their agreement, in standard deviations of chance


def slip_s(onsets: Spectrum, earlier: Sequence[Spectrum], ears: list[int]) -> Scores:
    """(ears,) how much later each hears a place than it did; zeros if the place is new.

    Args:
        onsets, earlier: (bins, channels, hops) of a piece of talk each.
        ears: One channel of each device.
    """
    now, clearest = _phases(onsets[:, ears]), np.stack([each[..., ::HOPS] for each in earlier])
    agreement = _agreement(now, _phases(clearest[:, :, ears]))
    closest = [row for row in np.argsort(-agreement)[:_CLOSEST] if agreement[row] > _SAME_PLACE]
    if not closest:
        return np.zeros(len(ears))
    before = _phases(np.stack([earlier[row][:, ears] for row in closest]))
    own = now[..., None] * before.conj()[:, :, :, None]
    against_others = (own * (own.sum(axis=2, keepdims=True) - own).conj()).sum(axis=(0, 3, 4))
    late_s = _TRIED_S[(against_others.T @ _TURNS).real.argmax(axis=1)]
    # Each is measured against the others, which take their share of the difference.
    return np.asarray(late_s * against_others.any(axis=0) * (1 - 1 / len(ears)))


def _agreement(now: Spectrum, before: Spectrum) -> Scores:
    """(pieces,) of (bins, ears, hops) with (pieces, bins, ears, hops), as `_SAME_PLACE`."""
    products = power(now.swapaxes(1, 2) @ before.conj()).sum(axis=(2, 3))
    by_chance = np.einsum("fe,pfe->pf", power(now).sum(axis=2), power(before).sum(axis=3))
    variance = np.square(by_chance).sum(axis=1) * (1 - 1 / now.shape[1])
    return np.asarray((products - by_chance).sum(axis=1) / np.sqrt(variance + 1e-9))


def _phases(onsets: Spectrum) -> Spectrum:
    return np.asarray(onsets * (1 / (np.abs(onsets) + np.float32(1e-20))))
