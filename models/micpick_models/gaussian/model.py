"""The trained model, and its file."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from micpick_dsp.spectra import BANDS
from micpick_dsp.types import Features, Indices
from micpick_models.errors import ModelError
from micpick_models.gaussian.chains import UNITS, phones_of
from micpick_models.gaussian.fronts import FRONTS, Front
from micpick_models.gaussian.mixtures import Mixtures

FILE = "gaussian.npz"
_VERSION = 1
_OWNERS = "states", "background", "spectra"
_ARRAYS = "log_weights", "means", "variances"


@dataclass(frozen=True, eq=False)
class Model:
    """Attributes:
    features: Names one of FRONTS.
    typical: (BANDS,) for `normalized`.
    tying: The state of each unit. The pause has the first states.
    background: One mixture for all speech and pauses.
    spectra: One Gaussian for each state, of the bands `with_pairs`, for REMOS.
    """

    features: str
    typical: Features
    tying: Indices
    states: Mixtures
    background: Mixtures
    spectra: Mixtures

    @property
    def front(self) -> Front:
        return FRONTS[self.features]

    @cached_property
    def phones(self) -> Indices:
        """(states,)"""
        phones = np.zeros(len(self.states), np.int32)
        phones[self.tying] = phones_of(np.arange(len(self.tying), dtype=np.int32))
        return phones

    def save(self, path: Path) -> None:
        arrays = {
            f"{owner}_{name}": getattr(getattr(self, owner), name).astype(np.float16)
            for owner in _OWNERS
            for name in _ARRAYS
        }
        arrays |= {"typical": self.typical, "tying": self.tying.astype(np.int16)}
        with (draft := path.with_suffix(".part")).open("wb") as file:
            np.savez_compressed(file, version=_VERSION, features=self.features, **arrays)
        draft.replace(path)


@cache
def load(path: Path) -> Model:
    try:
        with np.load(path) as stored:
            if stored["version"] > _VERSION:
                raise ModelError(f"{path} is from a later release of micpick; upgrade to use it")
            states, *others = (
                Mixtures(*(stored[f"{owner}_{name}"].astype(np.float32) for name in _ARRAYS))
                for owner in _OWNERS
            )
            typical, tying = stored["typical"].reshape(BANDS), stored["tying"].astype(np.int32)
            model = Model(str(stored["features"]), typical, tying, states, *others)
        if tying.size != np.prod(UNITS) or states.means.shape[2] != 3 * len(model.front.transform):
            raise ValueError("its parts do not fit together")
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as error:
        raise ModelError(
            f"cannot use {path} ({error}); `micpick train gaussian` writes it"
        ) from error
    return model
