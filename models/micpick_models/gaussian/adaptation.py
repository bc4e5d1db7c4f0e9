"""The Gaussian recognizer's state: its methods, a channel's echo, and the speakers' transforms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pydantic import BaseModel, ConfigDict

from micpick_dsp.measures.evidence import Geometry
from micpick_dsp.responses import Decay
from micpick_models.acoustic_models import Adaptation

if TYPE_CHECKING:
    from micpick_models.gaussian.fmllr import Speaker

ORDERS = {"sla1": 1, "vts": 1, "sla2": 2, "sla3": 3}
"""The methods that compensate for noise, and their order of SLA."""
CALIBRATED = "remos", "remos-ff"
"""Those that need a measured room."""
PER_SPEAKER = "fmllr"
"""The one that needs to know who spoke."""
_MOST_SPEAKERS = 8  # each one's transform goes with every job, and is tried on it


class State(BaseModel):
    """Attributes:
    decay: The channel's reverberation, if it has been measured.
    transforms: Of the speakers who may be talking.
    """

    model_config = ConfigDict(frozen=True, ser_json_bytes="base64", val_json_bytes="base64")

    methods: tuple[str, ...] = ()
    decay: Decay | None = None
    transforms: tuple[bytes, ...] = ()

    @classmethod
    def unpack(cls, data: bytes) -> "State":
        return cls.model_validate_json(data) if data else cls()


class GaussianAdaptation(Adaptation):
    """It is kept in memory only, for those who spoke last."""

    def __init__(self, methods: Sequence[str]) -> None:
        self._methods = tuple(methods)
        self._latest: dict[int, tuple[Speaker, bytes]] = {}

    def state(self, channel: str, geometry: Geometry) -> bytes:
        if not self._methods:
            return b""
        transforms = tuple(transform for _, transform in self._latest.values())
        decay = geometry.decays.get(channel)
        state = State(methods=self._methods, decay=decay, transforms=transforms)
        return state.model_dump_json().encode()

    def learn(self, voice: int, learned: bytes) -> None:
        from micpick_models.gaussian.fmllr import Speaker  # few rooms need it

        speaker = self._latest.pop(voice)[0] if voice in self._latest else Speaker()
        self._latest[voice] = speaker, speaker.learn(learned)
        if len(self._latest) > _MOST_SPEAKERS:
            del self._latest[next(iter(self._latest))]

    def forget(self) -> None:
        self._latest.clear()
