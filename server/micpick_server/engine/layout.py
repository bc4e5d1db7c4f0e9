"""A room's geometry: where its microphones and its talker are, and its measured places."""

from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError

from micpick_dsp.measures.evidence import Geometry
from micpick_server.config.load import describe
from micpick_server.config.room_settings import RoomSettings, Talker
from micpick_server.errors import InputError
from micpick_server.text import read_text

_NOWHERE = (np.nan,) * 3


class Response(BaseModel):
    t60_s: float | None
    direct_to_reverberant_db: float
    late_energy_ratio: float


class Calibration(BaseModel):
    """What `micpick calibrate` writes: the response from one place to each channel."""

    channels: dict[str, Response]


class Layout:
    def __init__(self, settings: RoomSettings) -> None:
        self._positions = settings.positions
        self._places = {name: _read_calibration(path) for name, path in settings.places.items()}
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
        )


def _read_calibration(path: Path) -> Calibration:
    try:
        return Calibration.model_validate_json(read_text(path))
    except ValidationError as error:
        reason = describe(error.errors())
        raise InputError(f"{path} is not a file from `micpick calibrate`: {reason}") from None
