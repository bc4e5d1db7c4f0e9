"""One signal's features, and the scores that the acoustic network gives its HMM states."""

from functools import cache

import numpy as np

from micpick_dsp.types import Features, Signal
from micpick_models import assets
from micpick_models.memo import memo
from micpick_models.networks.bundle import Networks
from micpick_models.search.lexicon import BLANK, STATES

# Dividing posteriors by priors gives likelihoods; only the blank's prior is far from the others'.
LOG_PRIORS = np.eye(STATES, dtype=np.float32)[BLANK]


@cache
def _encoder_statistics() -> Features:
    return np.asarray(np.load(assets.weights_file("encoder_statistics.npy")))


class Acoustics:
    """Attributes:
    audio: (samples,)
    condition: Names the adapter that stands before the acoustic network, if one does.
    """

    def __init__(self, networks: Networks, audio: Signal, condition: str | None = None) -> None:
        self.networks, self.audio, self.condition = networks, audio, condition

    @memo
    def encoded(self) -> Features:
        """(frames, dimensions)"""
        return self.networks.encoder(self.audio)

    @property
    def clean_statistics(self) -> Features:
        """(2, dimensions): the mean and the deviation of `encoded` in clean speech."""
        return _encoder_statistics()

    @memo
    def log_posteriors(self) -> Features:
        """(frames, STATES)"""
        encoded = self.encoded
        if self.condition is not None:
            encoded = self.networks.adapter(self.condition)(encoded)
        return self.networks.acoustic(encoded)

    @memo
    def log_likelihoods(self) -> Features:
        return np.asarray(self.log_posteriors - LOG_PRIORS)

    @memo
    def onsets(self) -> Features:
        """(frames,) the chance that a phone begins, in whatever language."""
        phones = np.exp(self.log_posteriors[:, BLANK + 1 :])
        return np.asarray(np.maximum(np.diff(phones, axis=0, prepend=0), 0).sum(axis=1))

    def of(self, audio: Signal) -> "Acoustics":
        """Of another signal of the same utterance."""
        return Acoustics(self.networks, audio, self.condition)

    def under(self, condition: str) -> "Acoustics":
        """The same audio, scored by the network for one condition."""
        other = self.with_features(self.encoded)
        other.condition = condition
        return other

    def with_features(self, encoded: Features) -> "Acoustics":
        """The same audio as if the encoder had given `encoded`."""
        other = self.of(self.audio)
        other.encoded = encoded
        return other
