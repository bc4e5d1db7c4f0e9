"""All that the Gaussian recognizer makes of one channel of one utterance."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from micpick_dsp.spectra import FRAME, FRAMES_PER_S, WINDOW
from micpick_dsp.types import RATE, Features, Indices, Scores, Signal
from micpick_models import assets
from micpick_models.decoding import Decoding, TimedWord
from micpick_models.gaussian import fmllr, remos, sla
from micpick_models.gaussian.chains import Chain, sounds_of
from micpick_models.gaussian.fronts import normalized
from micpick_models.gaussian.mixtures import Mixtures, softmax
from micpick_models.gaussian.model import FILE, load
from micpick_models.gaussian.search import ACOUSTIC_SCALE, GaussianLattice, network_of
from micpick_models.hearing import CALIBRATED, PER_SPEAKER, Hearing
from micpick_models.joint import Reading
from micpick_models.networks.bundle import Networks
from micpick_models.search.align import Alignment
from micpick_models.search.decode import Lattice
from micpick_models.search.lexicon import FRAME_S
from micpick_models.search.vocabulary import Words

_ORDERS = {"sla1": 1, "vts": 1, "sla2": 2, "sla3": 3}
_FILTERED = dict(zip(CALIBRATED, (False, True), strict=True))
_MIDDLE_S = (WINDOW - FRAME) / 2 / RATE  # from a window's start to the 10 ms that it stands for
_POSTERIOR_SCALE = 0.3
_RIVALS = 40
# The log odds that a word is right: a constant, and factors on its share's log odds and its fit.
_CONFIDENCE = -1.75, 0.53, 0.46
_LEAST_FIT = 0.5  # a frame; keeps a grammar's phrases, and under a tenth of other speech
_LEAST_CHANCE = 0.01


class _Heard(NamedTuple):
    """The features, and the order of SLA that their gain is set for, if any."""

    features: Features
    sla: tuple[str, ...]


class _Adapted(NamedTuple):
    """The features, and the Gaussians that score them, after the methods in `applied`."""

    features: Features
    states: Mixtures
    background: Mixtures
    applied: tuple[str, ...]


class GaussianDecoding(Decoding):
    """Its frames are of 10 ms, and its states are the columns of the grammar's `Network`."""

    def __init__(self, networks: Networks, words: Words, audio: Signal, hearing: Hearing) -> None:
        super().__init__(networks, words, audio)
        self._hearing = hearing
        self._model = load(assets.weights_file(FILE, networks.model_dir))
        self._network = network_of(words, self._model)

    def of(self, audio: Signal) -> "GaussianDecoding":
        return GaussianDecoding(self.networks, self.words, audio, self._hearing)

    def with_features(self, encoded: Features) -> "GaussianDecoding":
        other = self.of(self.audio)
        other._heard = self._heard._replace(features=encoded)
        return other

    def _named(self, among: Sequence[str]) -> tuple[str, ...]:
        """The last of those methods that is asked for, if any is."""
        return tuple(name for name in self._hearing.methods if name in among)[-1:]

    @property
    def applied(self) -> tuple[str, ...]:
        return (self._named(CALIBRATED) if self._hearing.decay else ()) + self._adapted.applied

    @cached_property
    def _heard(self) -> _Heard:
        return self._part("_heard", self._hear)

    def _hear(self) -> _Heard:
        front, typical = self._model.front, self._model.typical
        energies = front.energies(self.audio)
        if (decay := self._hearing.decay) and (names := self._named(CALIBRATED)):
            echo, states = remos.Echo.of(decay, front.centres_hz), self._network.spectra
            energies = remos.clean_energies(energies, echo, states, typical, _FILTERED[names[0]])
        logs, asked = normalized(energies, typical), self._named([*_ORDERS])
        if asked and not front.along_time and sla.is_noisy(logs):
            logs = normalized(energies, typical, sla.subtracted(energies))
            return _Heard(front.features(logs), asked)
        return _Heard(front.features(logs), ())

    @cached_property
    def encoded(self) -> Features:
        """(frames, dimensions)"""
        return self._heard.features

    @property
    def clean_statistics(self) -> Features:
        return self._model.background.statistics()[:, 0]

    @cached_property
    def _adapted(self) -> _Adapted:
        heard = self._heard
        return self._part("_adapted", lambda: self._adapt(*heard))

    def _adapt(self, features: Features, applied: tuple[str, ...]) -> _Adapted:
        front, states, background = self._model.front, self._network.states, self._model.background
        for order in map(_ORDERS.__getitem__, applied):
            around = sla.estimate(features, background, front, order)
            states, background = (
                sla.corrupted(each, front, around, order) for each in (states, background)
            )
        if transforms := [*map(fmllr.unpacked, self._hearing.transforms)]:
            loud = features[features[:, 0] >= np.median(features[:, 0])]
            if (transform := fmllr.likeliest(loud, transforms, background)) is not None:
                features = fmllr.transformed(features, transform)
                applied += (PER_SPEAKER,)
        return _Adapted(features, states, background, applied)

    @cached_property
    def log_likelihoods(self) -> Features:
        """(frames, columns), scaled for the search.

        They are over that of any speech or pause at all, so that channels can be compared.
        """
        features, states, background, _ = self._adapted
        return self._part(
            "log_likelihoods",
            lambda: (states.scores(features) - background.scores(features)) * ACOUSTIC_SCALE,
        )

    @cached_property
    def log_posteriors(self) -> Features:
        """(frames of FRAME_S, phones) of the grammar's phones, after the pause."""
        scores, step = self.log_likelihoods, FRAME_S * FRAMES_PER_S
        shares = softmax(
            scores[np.arange(0, len(scores), step).astype(int)]
            * np.float32(_POSTERIOR_SCALE / ACOUSTIC_SCALE)
        )
        _, firsts = np.unique(self._network.phones, return_index=True)
        return np.asarray(np.log(np.add.reduceat(shares, firsts, axis=1)))

    def _searched(self, frames: Features) -> Lattice:
        return GaussianLattice(self._network.graph, frames, self.said)

    def align(self, words: Sequence[str]) -> Alignment:
        chain = Chain.of([sounds_of(word, self.words.pronounce(word)) for word in words])
        columns = self._network.columns[chain.units]
        score, path = chain.best_path(self.log_likelihoods, columns)
        return Alignment(score, columns[path], chain.words[path])

    def phone_frames(self) -> tuple[Indices, Indices]:
        frames = np.flatnonzero(self.alignment.words >= 0).astype(np.int32)
        return frames, self._network.phones[self.alignment.states[frames]]

    @cached_property
    def _fit(self) -> Features:
        """(frames,) the best path's log likelihoods, unscaled."""
        own = self.log_likelihoods[np.arange(len(self.encoded)), self.alignment.states]
        return np.asarray(own / np.float32(ACOUSTIC_SCALE))

    @property
    def has_speech(self) -> bool:
        """Of the grammar. Other words fit it worse than they fit the background."""
        spoken = self.alignment.words >= 0
        return bool(self.first_pass and self._fit[spoken].mean() >= _LEAST_FIT)

    @cached_property
    def first_pass(self) -> list[TimedWord]:
        if not (self.best.words and self.alignment.possible):
            return []
        frames = [np.flatnonzero(self.alignment.words == n) for n in range(len(self.best.words))]
        shares = self._shares().clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        fits = [self._fit[each].mean() for each in frames]
        odds = np.dot(_CONFIDENCE, [np.ones(len(fits)), np.log(shares / (1 - shares)), fits])
        return [
            TimedWord(
                text,
                float(each[0] / FRAMES_PER_S + _MIDDLE_S),
                float((each[-1] + 1) / FRAMES_PER_S + _MIDDLE_S),
                float(chance),
            )
            for text, each, chance in zip(
                self.best.words, frames, (1 + np.tanh(odds / 2)) / 2, strict=True
            )
        ]

    def _shares(self) -> Scores:
        """(words,) the weight of those among the best hypotheses that have each word too."""
        rivals, shares = self.lattice.best(_RIVALS), np.zeros(len(self.best.words))
        weights = softmax(np.array([rival.score for rival in rivals]))
        for rival, weight in zip(rivals, weights, strict=True):
            for block in Levenshtein.editops(self.best.words, rival.words).as_matching_blocks():
                shares[block.a : block.a + block.size] += weight
        return shares

    @cached_property
    def reading(self) -> Reading:
        words = self.first_pass
        logps = [float(np.log(max(word.confidence, _LEAST_CHANCE))) for word in words]
        mean = float(np.mean(logps or [np.log(_LEAST_CHANCE)]))
        return Reading(tuple(word.text for word in words), tuple(logps), mean)

    def lesson(self) -> bytes | None:
        if PER_SPEAKER not in self._hearing.methods or not self.has_speech:
            return None
        features, model, *_ = self._adapted
        frames, _ = self.phone_frames()
        states = self.alignment.states[frames]
        shares = model.shares(features[frames], states)
        return fmllr.packed(fmllr.sums_of(self.encoded[frames], shares, model, states))
