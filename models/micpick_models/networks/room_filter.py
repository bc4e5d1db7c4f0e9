"""Takes one room's reverberation and noise out of speech, with a network from `micpick adapt`."""

from pathlib import Path

import numpy as np

from micpick_dsp.spectra import istft, stft
from micpick_dsp.types import Features, Signal
from micpick_models.networks.acoustic import Network

FILE = "room.onnx"
_HOP = 256  # the network is trained on these frames; to change it, train again
# The encoder minds what a filter breaks more than what it leaves.
_LEAST_GAIN = 0.3


def magnitudes(audio: Signal) -> Features:
    """(frames, bins)"""
    return np.abs(stft(audio, _HOP)).T


class RoomFilter:
    def __init__(self, path: Path) -> None:
        self._network = Network(path)

    def __call__(self, audio: Signal) -> Signal:
        """(samples,) in and out."""
        spectrum = stft(audio, _HOP)
        heard = np.abs(spectrum).T / max(float(audio.std()), 1e-8)
        gains = self._network(np.asarray(heard, np.float32)).T
        return istft(spectrum * (_LEAST_GAIN + (1 - _LEAST_GAIN) * gains), len(audio), _HOP)
