"""One signal's features, and the scores that the Gaussians give a grammar's states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from micpick_dsp.spectra import FRAMES_PER_S
from micpick_dsp.types import Features, Signal
from micpick_models import assets
from micpick_models.acoustics import Acoustics
from micpick_models.gaussian import fmllr, remos, sla
from micpick_models.gaussian.adaptation import CALIBRATED, ORDERS, PER_SPEAKER, State
from micpick_models.gaussian.fronts import normalized
from micpick_models.gaussian.mixtures import Mixtures, softmax
from micpick_models.gaussian.model import FILE, load
from micpick_models.gaussian.search import ACOUSTIC_SCALE, network_of
from micpick_models.memo import memo
from micpick_models.networks.bundle import Networks
from micpick_models.search.lexicon import FRAME_S
from micpick_models.search.vocabulary import Words

_FILTERED = dict(zip(CALIBRATED, (False, True), strict=True))
_POSTERIOR_SCALE = 0.3  # unscaled, every frame is sure of one phone; at the search's scale, none is


class _Heard(NamedTuple):
    """The features, and the order of SLA that their gain is set for, if any."""

    features: Features
    sla: tuple[str, ...]


class Adapted(NamedTuple):
    """The features, and the Gaussians that score them, after the methods in `applied`."""

    features: Features
    states: Mixtures
    background: Mixtures
    applied: tuple[str, ...]


class GaussianAcoustics(Acoustics):
    """Its frames are of 10 ms, and its states are the columns of the grammar's `Network`."""

    def __init__(self, networks: Networks, words: Words, audio: Signal, state: State) -> None:
        super().__init__(networks, audio)
        self._words, self.state = words, state
        self._model = load(assets.weights_file(FILE, networks.model_dir))
        self.network = network_of(words, self._model)

    def of(self, audio: Signal) -> "GaussianAcoustics":
        return GaussianAcoustics(self.networks, self._words, audio, self.state)

    def with_features(self, encoded: Features) -> "GaussianAcoustics":
        other = self.of(self.audio)
        other._heard = self._heard._replace(features=encoded)
        return other

    def _named(self, among: Sequence[str]) -> tuple[str, ...]:
        """The last of those methods that is asked for, if any is."""
        return tuple(name for name in self.state.methods if name in among)[-1:]

    @property
    def applied(self) -> tuple[str, ...]:
        return (self._named(CALIBRATED) if self.state.decay else ()) + self.adapted.applied

    @memo
    def _heard(self) -> _Heard:
        front, typical = self._model.front, self._model.typical
        energies = front.energies(self.audio)
        if (decay := self.state.decay) and (names := self._named(CALIBRATED)):
            echo, states = remos.Echo.of(decay, front.centres_hz), self.network.spectra
            energies = remos.clean_energies(energies, echo, states, typical, _FILTERED[names[0]])
        logs, asked = normalized(energies, typical), self._named([*ORDERS])
        if asked and not front.along_time and sla.is_noisy(logs):
            logs = normalized(energies, typical, sla.subtracted(energies))
            return _Heard(front.features(logs), asked)
        return _Heard(front.features(logs), ())

    @memo
    def encoded(self) -> Features:
        """(frames, dimensions)"""
        return self._heard.features

    @property
    def clean_statistics(self) -> Features:
        return self._model.background.statistics()[:, 0]

    @memo
    def adapted(self) -> Adapted:
        features, applied = self._heard
        front, states, background = self._model.front, self.network.states, self._model.background
        for order in map(ORDERS.__getitem__, applied):
            around = sla.estimate(features, background, front, order)
            states, background = (
                sla.corrupted(each, front, around, order) for each in (states, background)
            )
        if transforms := [*map(fmllr.unpacked, self.state.transforms)]:
            loud = features[features[:, 0] >= np.median(features[:, 0])]
            if (transform := fmllr.likeliest(loud, transforms, background)) is not None:
                features = fmllr.transformed(features, transform)
                applied += (PER_SPEAKER,)
        return Adapted(features, states, background, applied)

    @memo
    def log_likelihoods(self) -> Features:
        """(frames, columns), scaled for the search.

        They are over that of any speech or pause at all, so that channels can be compared.
        """
        features, states, background, _ = self.adapted
        return (states.scores(features) - background.scores(features)) * ACOUSTIC_SCALE

    @memo
    def log_posteriors(self) -> Features:
        """(frames of FRAME_S, phones) of the grammar's phones, after the pause."""
        scores, step = self.log_likelihoods, FRAME_S * FRAMES_PER_S
        shares = softmax(
            scores[np.arange(0, len(scores), step).astype(int)]
            * np.float32(_POSTERIOR_SCALE / ACOUSTIC_SCALE)
        )
        _, firsts = np.unique(self.network.phones, return_index=True)
        return np.asarray(np.log(np.add.reduceat(shares, firsts, axis=1)))
