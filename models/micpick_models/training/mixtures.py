"""Gaussian mixtures of clean speech and of noise types. These need no torch."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from micpick_dsp import simulate
from micpick_dsp.enhance.compensation import speech_features
from micpick_dsp.filters import band_limit
from micpick_dsp.mixture import GaussianMixture
from micpick_dsp.sniffing import noise_features
from micpick_dsp.spectra import band_energies
from micpick_dsp.types import Signal, to_samples
from micpick_models.conditions import CLEAN_SPEECH_FILE, NOISE_TYPES_FILE
from micpick_models.corpus import Recording, audio_files, read_mono
from micpick_models.errors import CorpusError

# More components fit closer, but each is scored for every frame. A noise varies less than speech.
_SPEECH_COMPONENTS, _NOISE_COMPONENTS = 64, 24
_SPEECH_RECORDINGS = 300  # ample frames for so small a mixture, and all are held in memory
_EXCERPT, _EXCERPTS = to_samples(1), 300  # of each noise: many short ones, each coloured anew
_SYNTHETIC = {
    "fan": simulate.fan,
    "hum": simulate.hum,
    "typing": simulate.typing,
    "dishes": simulate.clinks,
}


def train_clean_speech(recordings: Sequence[Recording], output: Path) -> None:
    rng = np.random.default_rng(0)
    chosen = rng.permutation(len(recordings))[:_SPEECH_RECORDINGS]
    points = np.concatenate([speech_features(read_mono(recordings[n].path))[::2] for n in chosen])
    np.save(
        output / CLEAN_SPEECH_FILE, GaussianMixture.fit(rng, points, _SPEECH_COMPONENTS).to_array()
    )


def train_noise_types(folder: Path, hold_out: Sequence[str], output: Path) -> list[str]:
    """One mixture for each type in `folder`, and for the synthetic types that it lacks."""
    rng = np.random.default_rng(0)
    recorded: dict[str, list[Signal]] = {}
    for path in audio_files(folder, hold_out):
        if len(audio := read_mono(path)) < _EXCERPT // 2:
            raise CorpusError(f"{path} is shorter than half a second")
        recorded.setdefault(
            re.sub(r"[\s_-]*\d+$", "", path.stem).replace("_", " ") or "noise", []
        ).append(audio)

    def excerpt(name: str) -> Signal:
        if name not in recorded:
            noise = _SYNTHETIC[name](rng, _EXCERPT) + 0.05 * simulate.fan(rng, _EXCERPT)
        else:
            audio = recorded[name][rng.integers(len(recorded[name]))]
            noise = audio[rng.integers(max(len(audio) - _EXCERPT, 1)) :][:_EXCERPT]
        # Cheap microphones cut off both ends of the spectrum.
        return (
            band_limit(noise, *rng.uniform((30, 5000), (250, 7900)))
            if rng.random() < 0.5
            else noise
        )

    names = sorted({*recorded, *_SYNTHETIC})
    mixtures = []
    for name in names:
        points = np.concatenate(
            [noise_features(band_energies(excerpt(name))) for _ in range(_EXCERPTS)]
        )
        mixtures.append(GaussianMixture.fit(rng, points[::3], _NOISE_COMPONENTS).to_array())
    output.mkdir(parents=True, exist_ok=True)
    np.savez(output / NOISE_TYPES_FILE, names=names, mixtures=mixtures)
    return names
