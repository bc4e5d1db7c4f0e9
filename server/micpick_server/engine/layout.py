"""A room's geometry: where its microphones and its talker are, and its measured places."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError

from micpick_dsp.measures.evidence import Geometry
from micpick_dsp.responses import Decay
from micpick_server.config.load import describe
from micpick_server.config.room_settings import RoomSettings, Talker
from micpick_server.errors import InputError
from micpick_server.text_files import read_text

_NOWHERE = (np.nan,) * 3


class Response(BaseModel):
    t60_s: float | None
    direct_to_reverberant_db: float
    late_energy_ratio: float
    bands: Decay | None = None

    @property
    def decay(self) -> Decay | None:
        """A file may lack `bands`."""
        if self.bands is None and np.isfinite([self.t60_s or np.nan, self.late_energy_ratio]).all():
            return Decay.flat(self.t60_s or 0, self.late_energy_ratio)
        return self.bands


class Calibration(BaseModel):
    """What `micpick calibrate` writes: the response from one place to each channel."""

    channels: dict[str, Response]


class Layout:
    def __init__(self, settings: RoomSettings) -> None:
        self._positions = settings.positions
        self._places = {name: _read_calibration(path) for name, path in settings.places.items()}
        self._decays: dict[str | None, dict[str, Decay]] = {
            name: _mean_decays([place]) for name, place in self._places.items()
        }
        self._decays[None] = _mean_decays(self._places.values())
        self.talker = settings.talker

    def move(self, talker: Talker) -> None:
        if talker.place not in (None, *self._places):
            places = ", ".join(self._places) or "none"
            raise InputError(f"unknown place {talker.place!r}; this room's `places` are: {places}")
        self.talker = talker

    def geometry(self, channels: list[str]) -> Geometry:
        talker = self.talker
        responses = self._places[talker.place].channels if talker.place is not None else {}
        return Geometry(
            microphones=np.array([self._positions.get(name, _NOWHERE) for name in channels]),
            talker=np.array(talker.position or _NOWHERE),
            azimuth_deg=np.nan if talker.azimuth_deg is None else talker.azimuth_deg,
            late_ratios=np.array(
                [responses[n].late_energy_ratio if n in responses else np.nan for n in channels]
            ),
            decays=_for_channels(self._decays[talker.place], channels),
        )


def _mean_decays(places: Iterable[Calibration]) -> dict[str, Decay]:
    measured = defaultdict(list)
    for place in places:
        for name, response in place.channels.items():
            if decay := response.decay:
                measured[name].append(decay)
    return {name: _mean(decays) for name, decays in measured.items()}


def _for_channels(decays: dict[str, Decay], channels: list[str]) -> dict[str, Decay]:
    """If the calibration knows none by name, as with a mono file, all get the mean."""
    if not decays or decays.keys() & channels:
        return decays
    return dict.fromkeys(channels, _mean(decays.values()))


def _mean(decays: Iterable[Decay]) -> Decay:
    return Decay.of(*np.mean([(each.t60_s, each.clarity_db) for each in decays], axis=0))


def _read_calibration(path: Path) -> Calibration:
    try:
        return Calibration.model_validate_json(read_text(path))
    except ValidationError as error:
        reason = describe(error.errors())
        raise InputError(f"{path} is not a file from `micpick calibrate`: {reason}") from None
