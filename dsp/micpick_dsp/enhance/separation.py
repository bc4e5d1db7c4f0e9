"""Guided source separation (Boeddeker et al. 2018): one talker's signal out of overlapping talk.

After dereverberation, a mixture of complex angular central Gaussians shares each bin among the
talkers and the noise. Knowing who may be heard when keeps each class on its own talker at every
frequency. The shares give each talker's covariance over the channels, and those a beamformer.
"""

from collections.abc import Sequence

import numpy as np

from micpick_dsp.enhance.wpe import wpe
from micpick_dsp.spatial import Matrices, outer_products, to_matrices, to_vectors
from micpick_dsp.spectra import istft, power, stft
from micpick_dsp.types import RATE, Features, Flags, Samples, Signal, Spectrum

# Half this window gives far more errors: too much of each echo falls outside it.
_SIZE, _HOP = 1024, 256
_BIN_HZ = np.fft.rfftfreq(_SIZE, 1 / RATE)
# High notes ring for less long and tell less of the words, so they get less of the work.
_HIGH_HZ = 4000
# WPE's taps over all channels. More reach later echo, but cost their square and need longer audio.
_WEIGHTS, _HIGH_WEIGHTS = 48, 16
_WPE_ROUNDS = 1  # a second costs as much again, and lowers no error rate
_SCOUTS = np.arange(16, 256, 6)  # the bins from which each talker's share of each frame is learned
# Of EM. The few scouts can afford more rounds; all other bins start from what they have learned.
_SCOUT_ROUNDS, _ROUNDS = 5, 2
_BINS_AT_ONCE = 32  # bounds memory, and keeps the work in the processor's cache
# On each covariance's diagonal, as a share of its mean. Less gives deeper nulls, but unstable
# filters where frames are few or channels are copies.
_LOADING = 1e-4


def separate(
    audio: Signal, talk: Sequence[Sequence[Samples]], wanted: Samples, quick: bool = False
) -> Signal:
    """The first talker as the first channel hears them, without the others and the late echo.

    Args:
        audio: (channels, samples) on one clock.
        talk: For each talker, when they may be heard.
        wanted: The part to return. The rest is context.
        quick: Leave the echo, and take half as many frames.

    Returns:
        (samples,)
    """
    levels = audio.std(axis=1, keepdims=True) + np.float32(1e-12)
    hop = 2 * _HOP if quick else _HOP
    centres = np.arange(hop - _SIZE // 2, audio.shape[1] + _SIZE // 2, hop)
    observed = np.empty((len(_BIN_HZ), len(audio), len(centres)), np.complex64)
    for row, samples in enumerate(audio):  # all at once they would take thrice the memory
        observed[:, row] = stft((samples - samples.mean()) / levels[row], hop, _SIZE)
    guide = np.ones((len(talk) + 1, len(centres)), bool)  # the last class is the noise
    for row, spans in enumerate(talk):
        guide[row] = np.any(
            [(centres >= start) & (centres < stop) for start, stop in spans], axis=0
        )
    if not quick:
        _dereverberate(observed)
    priors = (guide / guide.sum(axis=0)).astype(np.float32)
    scouts, _ = _directions(observed[_SCOUTS])
    shares = mixture_shares(scouts, priors, _SCOUT_ROUNDS, learn_priors=True)
    priors = _priors(shares, guide)
    beam = np.empty((len(observed), len(centres)), np.complex64)
    for first in range(0, len(observed), _BINS_AT_ONCE):
        bins = slice(first, first + _BINS_AT_ONCE)
        beam[bins] = _beam(
            observed[bins], priors, guide, _ROUNDS if _BIN_HZ[first] < _HIGH_HZ else 1
        )
    return np.asarray(istft(beam, audio.shape[1], hop)[slice(*wanted)] * levels[0])


def _dereverberate(observed: Spectrum) -> None:
    for first in range(0, len(observed), _BINS_AT_ONCE):
        bins = slice(first, first + _BINS_AT_ONCE)
        weights = _WEIGHTS if _BIN_HZ[first] < _HIGH_HZ else _HIGH_WEIGHTS
        taps = min(max(weights // observed.shape[1], 1), weights // 4)
        observed[bins] = wpe(observed[bins], taps, 2, _WPE_ROUNDS, _LOADING)


def _directions(observed: Spectrum) -> tuple[Features, Features]:
    """The outer products of the bins' vectors at unit length; their (bins, 1, frames) energy."""
    energy = power(observed).sum(axis=1, keepdims=True) + np.float32(1e-20)
    return outer_products(observed * energy**-0.5), energy


def _priors(shares: Features, guide: Flags) -> Features:
    return np.asarray((shares.mean(axis=0) + 1e-3) * guide, np.float32)


def mixture_shares(
    directions: Features, priors: Features, rounds: int, learn_priors: bool = False
) -> Features:
    """Each class's share of each bin, by expectation maximisation (Ito et al. 2016).

    Args:
        directions: (bins, channels ** 2, frames) outer products of unit vectors.
        priors: (classes, frames), the same for all bins; zero where a class is absent.

    Returns:
        (bins, classes, frames)
    """
    guide, start = priors > 0, priors / priors.sum(axis=0)
    shares = weights = np.broadcast_to(start, (len(directions), *priors.shape))
    for _ in range(rounds):
        shapes = to_matrices(weights @ directions.swapaxes(1, 2))
        shapes = _loaded(shapes / (_trace(shapes) + 1e-20), _LOADING, 1e-8)
        distances = np.maximum(to_vectors(np.linalg.inv(shapes)) @ directions, 1e-3)
        logs = -shapes.shape[-1] * np.log(distances)
        logs -= np.linalg.slogdet(shapes)[1][..., None].astype(np.float32)
        logs += np.where(guide, np.log(priors + 1e-30), -1e4).astype(np.float32)
        # The floor keeps clear of denormal numbers, which are slow.
        shares = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -30)) * guide
        shares /= shares.sum(axis=1, keepdims=True)
        weights = shares / distances
        priors = _priors(shares, guide) if learn_priors else priors
    return shares


def _beam(observed: Spectrum, priors: Features, guide: Flags, rounds: int) -> Spectrum:
    """MVDR (Souden et al. 2010), spent only on the rivals who are talking at the time."""
    directions, energy = _directions(observed)
    shares = mixture_shares(directions, priors, rounds)
    weights = shares * energy / (shares.sum(axis=2, keepdims=True) + np.float32(1e-6))
    covariances = to_matrices(weights @ directions.swapaxes(1, 2))
    beam = np.empty((len(observed), observed.shape[2]), np.complex64)
    companies, company_of = np.unique(guide[1:], axis=1, return_inverse=True)
    for number, company in enumerate(companies.T):
        frames = company_of == number
        if not guide[0, frames].any():
            beam[:, frames] = 0
            continue
        unwanted = _loaded(covariances[:, 1:][:, company].sum(axis=1), _LOADING, 1e-20)
        ratio = np.linalg.solve(unwanted, covariances[:, 0])
        taps = (ratio[:, :, :1] / (_trace(ratio) + 1e-12)).astype(np.complex64)
        beam[:, frames] = (taps.conj().swapaxes(1, 2) @ observed[:, :, frames])[:, 0]
    return beam


def _trace(matrices: Matrices) -> Matrices:
    return np.asarray(np.trace(matrices, axis1=-2, axis2=-1).real[..., None, None])


def _loaded(matrices: Matrices, share: float, least: float) -> Matrices:
    size = matrices.shape[-1]
    return np.asarray(matrices + np.eye(size) * (_trace(matrices) * share / size + least))
