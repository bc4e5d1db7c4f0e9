"""One stream of recorded sound, whatever it is read from."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from micpick_dsp.types import Signal
from micpick_server.errors import InputError

log = logging.getLogger(__name__)

BLOCK_S = 0.5  # shorter blocks cost more calls, and longer ones memory for each channel
LONGEST_SILENCE_S = 300
"""Where silence has to be sent or written, a longer gap is cut short."""
_SHORTENED_S = 3  # what is left of it: enough to end any turn


class UnknownFormatError(InputError):
    """The bytes may be raw samples."""


class NoSoundError(InputError):
    """A file has no samples at all."""


@dataclass(frozen=True)
class Gap:
    """Time for which there are no samples."""

    seconds: float


Piece = Signal | Gap
"""A signal is (channels, samples) of at most BLOCK_S. It is empty while a pipe has nothing."""


class Notes(list[str]):
    """What the user should be told of their recordings, each thing once."""

    def add(self, message: str) -> None:
        if message not in self:
            self.append(message)
            log.warning("%s", message)


class Audio(ABC):
    """Attributes:
    label: What messages call its file.
    stream: Its title or number, if it is one of several that are read from that file.
    clock: The same object for the streams of one file.
    seconds: Its length by its header, which may be wrong; 0 if not given.
    """

    def __init__(self, label: str, notes: Notes | None) -> None:
        self.label, self.notes = label, Notes() if notes is None else notes
        self.stream: str | None = None
        self.clock = object()
        self.rate = self.channels = 0
        self.seconds = 0.0

    @property
    def piped(self) -> bool:
        """It can be read only once."""
        return False

    @property
    def live(self) -> bool:
        """It is being recorded as it is read."""
        return False

    @abstractmethod
    def pieces(self) -> Generator[Piece, None, None]:
        """From its start, at its own rate."""

    def blocks(self) -> Iterator[Signal]:
        """The same, with silence for the gaps."""
        for piece in self.pieces():
            if not isinstance(piece, Gap):
                yield piece
                continue
            if (seconds := piece.seconds) > LONGEST_SILENCE_S:
                self.notes.add(f"{self.label}: a gap of {seconds:.0f} s is cut short")
                seconds = _SHORTENED_S
            yield from in_blocks(self.silence(seconds), self.rate)

    def silence(self, seconds: float) -> Signal:
        """It takes no memory."""
        return np.broadcast_to(np.float32(0), (self.channels, round(seconds * self.rate)))


def in_blocks(audio: Signal, rate: int) -> Iterator[Signal]:
    size = max(1, int(rate * BLOCK_S))
    return (audio[:, at : at + size] for at in range(0, audio.shape[1], size))
