"""The network that filters one room's sound, and what it learns from."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.random import Generator
from scipy import signal
from torch import Tensor, nn
from torch.nn import functional

from micpick_dsp.spectra import BIN_HZ
from micpick_dsp.types import RATE, Signal, to_samples
from micpick_models.corpus import Recording, read_mono
from micpick_models.networks.room_filter import magnitudes
from micpick_models.training.data.augment import Augmenter
from micpick_models.training.fit import output_of
from micpick_models.training.network import INNER, Block

BINS = len(BIN_HZ)
_EARLY_S, _FADE_S = 0.02, 0.016  # reflections this soon after the direct sound do no harm
# All hearings are held in memory. A few recordings heard more often would be learned by heart.
_HEARINGS, _MOST_REPEATS = 1_000, 10
_PIECES, _FRAMES = 16, 200  # of a batch. A piece of 2 s is longer than a room's echo


class FilterNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Linear(BINS, INNER)
        self.blocks = nn.Sequential(*(Block(15, INNER, nn.Identity()) for _ in range(4)))
        self.last = nn.Linear(INNER, BINS)
        self.own = nn.Parameter(torch.zeros(BINS))

    def forward(self, heard: Tensor) -> Tensor:
        """(pieces, frames, BINS) magnitudes of audio at unit power, to gains from 0 to 1."""
        levels = (heard + 0.02).log() / 2
        return torch.sigmoid(self.last(self.blocks(self.first(levels))).float() + self.own * levels)


class FilterLoss:
    """How far speech in the room, once filtered, is from its early sound alone."""

    def __init__(
        self, network: nn.Module, recordings: Sequence[Recording], room: Augmenter
    ) -> None:
        rng, self._network = np.random.default_rng(0), network
        pairs = [
            _pair(rng, read_mono(recordings[number % len(recordings)].path), room)
            for number in range(min(_HEARINGS, _MOST_REPEATS * len(recordings)))
        ]
        self._pairs = torch.from_numpy(np.concatenate(pairs, axis=1))

    def __call__(self, rng: Generator) -> Tensor:
        count = self._pairs.shape[1]
        frames = (rng.integers(count, size=(_PIECES, 1)) + np.arange(_FRAMES)) % count
        heard, wanted = self._pairs[:, frames].float()
        filtered = heard * output_of(self._network, heard)
        return functional.mse_loss((filtered + 1e-3).sqrt(), (wanted + 1e-3).sqrt())


def _pair(rng: Generator, clean: Signal, room: Augmenter) -> np.typing.NDArray[np.float16]:
    """(2, frames, BINS) as heard, and as wanted."""
    heard = wanted = clean = np.pad(clean, to_samples(0.25))
    if room.measured:
        response = room.measured[rng.integers(len(room.measured))]
        after_s = (np.arange(len(response)) - np.abs(response).argmax()) / RATE
        early = response * np.exp(-np.maximum(after_s - _EARLY_S, 0) / _FADE_S)
        wanted, whole = (signal.oaconvolve(clean, r)[: len(clean)] for r in (early, response))
        # It also meets near talkers, and what is left after WPE and beamforming.
        heard = wanted + min(rng.uniform(0.1, 1.4), 1) * (whole - wanted)
    noise = room.noise(rng, len(heard)) * heard.std() * 10 ** (-rng.uniform(5, 40) / 20)
    both = np.array([heard + noise, wanted], np.float32)
    return np.array([*map(magnitudes, both / max(both[0].std(), 1e-8))], np.float16)
