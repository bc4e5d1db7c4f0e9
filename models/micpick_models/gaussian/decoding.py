"""The Gaussian recognizer's search through one signal, and what it makes of the result."""

from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from micpick_dsp.spectra import FRAME, FRAMES_PER_S, WINDOW
from micpick_dsp.types import RATE, Features, Indices, Scores
from micpick_models.decoding import Decoding
from micpick_models.first_pass import FirstPass
from micpick_models.gaussian import fmllr
from micpick_models.gaussian.acoustics import GaussianAcoustics
from micpick_models.gaussian.adaptation import PER_SPEAKER, State
from micpick_models.gaussian.chains import Chain, sounds_of
from micpick_models.gaussian.mixtures import softmax
from micpick_models.gaussian.search import ACOUSTIC_SCALE, GaussianLattice
from micpick_models.joint import Reading
from micpick_models.memo import memo
from micpick_models.search.align import Alignment
from micpick_models.search.decode import Lattice
from micpick_models.timed_words import TimedWord

_MIDDLE_S = (WINDOW - FRAME) / 2 / RATE  # from a window's start to the 10 ms that it stands for
_RIVALS = 40  # hypotheses. Later ones have next to no weight, and take time to find
# The log odds that a word is right: a constant, and factors on its share's log odds and its fit.
_CONFIDENCE = -1.75, 0.53, 0.46
_LEAST_FIT = 0.5  # a frame; keeps a grammar's phrases, and under a tenth of other speech
_LEAST_CHANCE = 0.01  # keeps the log odds finite where all hypotheses agree


class GaussianPass(FirstPass):
    acoustics: GaussianAcoustics

    @memo
    def lattice(self) -> Lattice:
        acoustics = self.acoustics
        return GaussianLattice(acoustics.network.graph, acoustics.log_likelihoods, self.said)

    def align(self, words: Sequence[str]) -> Alignment:
        chain = Chain.of([sounds_of(word, self.words.pronounce(word)) for word in words])
        columns = self.acoustics.network.columns[chain.units]
        score, path = chain.best_path(self.acoustics.log_likelihoods, columns)
        return Alignment(score, columns[path], chain.words[path])

    def phone_frames(self) -> tuple[Indices, Indices]:
        frames = np.flatnonzero(self.alignment.words >= 0).astype(np.int32)
        return frames, self.acoustics.network.phones[self.alignment.states[frames]]

    @memo
    def _fit(self) -> Features:
        """(frames,) the best path's log likelihoods, unscaled."""
        own = self.acoustics.log_likelihoods[
            np.arange(len(self.acoustics.encoded)), self.alignment.states
        ]
        return np.asarray(own / np.float32(ACOUSTIC_SCALE))

    @property
    def has_speech(self) -> bool:
        """Of the grammar. Other words fit it worse than they fit the background."""
        spoken = self.alignment.words >= 0
        return bool(self.timed_words and self._fit[spoken].mean() >= _LEAST_FIT)

    @memo
    def timed_words(self) -> list[TimedWord]:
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


class GaussianDecoding(Decoding):
    acoustics: GaussianAcoustics

    @classmethod
    def in_place_of(cls, neural: Decoding, state: State) -> "GaussianDecoding":
        first, audio = neural.first_pass, neural.acoustics.audio
        acoustics = GaussianAcoustics(neural.acoustics.networks, first.words, audio, state)
        return cls(GaussianPass(acoustics, first.words, first.said))

    @property
    def applied(self) -> tuple[str, ...]:
        return self.acoustics.applied

    @memo
    def reading(self) -> Reading:
        words = self.first_pass.timed_words
        logps = [float(np.log(max(word.confidence, _LEAST_CHANCE))) for word in words]
        mean = float(np.mean(logps or [np.log(_LEAST_CHANCE)]))
        return Reading(tuple(word.text for word in words), tuple(logps), mean)

    def learned(self) -> bytes | None:
        acoustics, first = self.acoustics, self.first_pass
        if PER_SPEAKER not in acoustics.state.methods or not first.has_speech:
            return None
        features, model, *_ = acoustics.adapted
        frames, _ = first.phone_frames()
        states = first.alignment.states[frames]
        shares = model.shares(features[frames], states)
        return fmllr.packed(fmllr.sums_of(acoustics.encoded[frames], shares, model, states))
