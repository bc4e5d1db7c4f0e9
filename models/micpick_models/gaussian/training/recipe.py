"""From a manifest to a model. Each stage keeps its result in the work folder."""

import hashlib
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from pathlib import Path

import numpy as np

from micpick_dsp.spectra import FRAMES_PER_S
from micpick_dsp.types import Features, Indices
from micpick_models.corpus import Recording
from micpick_models.gaussian import model as stored
from micpick_models.gaussian.fronts import FRONTS
from micpick_models.gaussian.model import Model
from micpick_models.gaussian.remos import with_pairs
from micpick_models.gaussian.training import discriminative, speech, subspace
from micpick_models.gaussian.training.likelihood import BROAD, estimate
from micpick_models.gaussian.training.speech import Say, Transcribed
from micpick_models.gaussian.training.tying import tie, untied

_FIRST_FEATURES = "mfcc"
_FIRST_HOURS = 1.5  # of the shortest recordings, in which a start from nothing finds its way
_UNTIED_GAUSSIANS, _TIED_GAUSSIANS = (1, 1, 1, 1, 2, 2, 2, 4, 4, 4), (4, 8)  # in each round
_BACKGROUND_GAUSSIANS = 128  # more fit any speech better, but are scored for every utterance
_SHARED_PER_OWN = 4  # a subspace state spreads its weight: 32 Gaussians hold nine tenths of it


@dataclass(frozen=True)
class Choices:
    features: str
    states: int
    gaussians: int
    subspace: bool = False
    criterion: str = "ml"


class Recipe:
    def __init__(self, recordings: Sequence[Recording], work: Path, say: Say) -> None:
        self._recordings, self._say = recordings, say
        listing = [
            (str(each.path.resolve()), each.path.stat().st_size, each.text) for each in recordings
        ]
        self._work = work / f"gaussian-{hashlib.sha256(repr(listing).encode()).hexdigest()[:12]}"
        self._work.mkdir(parents=True, exist_ok=True)
        self._last_heard: dict[str, tuple[Features, list[Transcribed]]] = {}

    def model(self, choices: Choices) -> Model:
        path = self._work / f"{'-'.join(map(str, astuple(choices)))}.npz"
        if not path.exists():
            if choices.criterion in discriminative.CRITERIA:
                model = self._sharpened(choices)
            else:
                model = self._in_subspace(choices) if choices.subspace else self._likeliest(choices)
            model.save(path)
        return stored.load(path)

    def _likeliest(self, choices: Choices) -> Model:
        units, (typical, heard) = self._units(), self._heard(choices.features)
        self._say("Estimating the states")
        features = _joined(heard)
        tying = tie(features, units, choices.states)
        aligned, count = tying[units], tying.max() + 1
        states = estimate(features, aligned, count, choices.gaussians, BROAD)
        background = estimate(features, 0 * units, 1, _BACKGROUND_GAUSSIANS)
        pairs = np.concatenate([with_pairs(each.logs) for each in heard]).reshape(len(units), -1)
        spectra = estimate(pairs, aligned, count, 1)
        return Model(choices.features, typical, tying, states, background, spectra)

    def _in_subspace(self, choices: Choices) -> Model:
        model = self.model(replace(choices, subspace=False))
        aligned, (_, heard) = model.tying[self._units()], self._heard(choices.features)
        self._say("Estimating the subspace")
        kept = _SHARED_PER_OWN * choices.gaussians
        states = subspace.estimate(
            _joined(heard), aligned, len(model.states), model.background, kept
        )
        return replace(model, states=states)

    def _sharpened(self, choices: Choices) -> Model:
        model = self.model(replace(choices, criterion="ml"))
        units, (_, heard) = self._units(), self._heard(choices.features)
        ends = np.cumsum([len(each.features) for each in heard])
        utterances = [
            *zip((each.features for each in heard), np.split(units, ends[:-1]), strict=True)
        ]
        self._say(f"Training by {choices.criterion.upper()}")
        states = discriminative.sharpened(model, utterances, choices.criterion)
        return replace(model, states=states)

    def _heard(self, features: str) -> tuple[Features, list[Transcribed]]:
        if features not in self._last_heard:
            self._say("Reading the recordings")
            self._last_heard, front = {}, FRONTS[features]
            kept = self._work / f"{front.energies.__name__}.npz"
            energies = speech.energies_of(self._recordings, front, kept)
            typical = speech.typical_shape(energies)
            heard = speech.transcribed(self._recordings, energies, front, typical, self._say)
            self._last_heard[features] = typical, heard
        return self._last_heard[features]

    def _units(self) -> Indices:
        """Of every frame. They serve for all features, since all have the same frames."""
        if not (path := self._work / "units.npz").exists():
            _, heard = self._heard(_FIRST_FEATURES)
            first, tying = _shortest(heard, _FIRST_HOURS), untied()
            features, units = _joined(first), np.concatenate([each.evenly() for each in first])
            self._say("Aligning single phones")
            for size in _UNTIED_GAUSSIANS:
                states = estimate(features, tying[units], tying.max() + 1, size)
                units = np.concatenate([each.aligned(tying, states) for each in first])
            for number, size in enumerate(_TIED_GAUSSIANS, 1):
                self._say(f"Aligning phones in context, {number} of {len(_TIED_GAUSSIANS)}")
                tying = tie(features, units, 1000)
                states = estimate(features, tying[units], tying.max() + 1, size)
                units = np.concatenate([each.aligned(tying, states) for each in heard])
                features = _joined(heard)
            speech.store(path, units=units)
        with np.load(path) as kept:
            return np.asarray(kept["units"])


def _joined(heard: Sequence[Transcribed]) -> Features:
    return np.concatenate([each.features for each in heard])


def _shortest(heard: Sequence[Transcribed], hours: float) -> Sequence[Transcribed]:
    ends = np.cumsum([len(each.features) for each in heard])
    return heard[: int(np.searchsorted(ends, hours * 3600 * FRAMES_PER_S)) + 1]
