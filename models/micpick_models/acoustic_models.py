"""What the rest of micpick must know of an acoustic model. Nothing here loads one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from micpick_dsp.measures.evidence import Geometry

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding


class Adaptation:
    """What a model keeps of one room's channels and speakers: for the neural one, nothing.

    The bytes that pass between it and the workers are opaque to all but the model itself.
    """

    def state(self, channel: str, geometry: Geometry) -> bytes:
        """For a worker that is to decode a channel."""
        return b""

    def learn(self, voice: int, learned: bytes) -> None:
        """From what the decoding of one of a speaker's utterances gave back."""

    def forget(self) -> None:
        """All speakers."""


@dataclass(frozen=True)
class AcousticModel:
    """Attributes:
    methods: Names in `--enhance` that it applies itself, each with the room setting that it needs.
    automatic: Those of them that `auto` then stands for.
    adaptation: Makes a room's, for the methods that it uses.
    decoding: Its own, in a state, in place of the neural one, which has not been computed.
    defaults: Room settings that it changes, unless they are set.
    """

    methods: Mapping[str, str | None] = field(default_factory=dict)
    automatic: tuple[str, ...] = ()
    adaptation: Callable[[Sequence[str]], Adaptation] = lambda methods: Adaptation()
    decoding: Callable[["Decoding", bytes], "Decoding"] = lambda neural, state: neural
    needs_grammar: bool = False
    defaults: Mapping[str, object] = field(default_factory=dict)


NEURAL = AcousticModel()
