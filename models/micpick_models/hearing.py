"""What a recognizer that adapts itself is told about one channel, and keeps of one speaker."""

from dataclasses import dataclass
from typing import Protocol

from micpick_dsp.responses import Decay

PER_SPEAKER = "fmllr"
"""The method that needs to know who spoke."""
CALIBRATED = "remos", "remos-ff"
"""Those that need a measured room."""


@dataclass(frozen=True)
class Hearing:
    """Attributes:
    methods: Those of `--enhance` that the recognizer applies itself.
    decay: The channel's reverberation, if it has been measured.
    transforms: Of the speakers who may be talking.
    """

    methods: tuple[str, ...] = ()
    decay: Decay | None = None
    transforms: tuple[bytes, ...] = ()


class Learner(Protocol):
    """Of one speaker. Only the recognizer reads the bytes."""

    def learn(self, lesson: bytes) -> bytes:
        """From one more utterance; returns the speaker's transform."""
