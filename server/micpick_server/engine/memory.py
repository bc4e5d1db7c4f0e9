"""What a room learns as it listens. A survey of a recording fills it beforehand."""

from dataclasses import dataclass, field

from micpick_dsp.talkers.seats import SeatMemory
from micpick_dsp.types import Features


@dataclass(frozen=True)
class Echo:
    """How one channel repeats a track.

    Attributes:
        lag: In frames, between their devices' own clocks.
        coupling: (BANDS,)
    """

    lag: int
    coupling: Features


@dataclass
class RoomMemory:
    """Channels go by their names.

    Attributes:
        echoes: By the channel that repeats, and the track.
        deaf: Pairs of a channel that has had clear talk, and one that heard none of it.
        levels: Those of each track's loudest turns, in dB.
        surveying: The recording is being heard only to fill it.
    """

    seats: SeatMemory = field(default_factory=SeatMemory)
    echoes: dict[tuple[str, str], Echo] = field(default_factory=dict)
    deaf: set[tuple[str, str]] = field(default_factory=set)
    levels: dict[str, list[float]] = field(default_factory=dict)
    surveying: bool = False

    def forget(self, channel: str) -> None:
        """All that depends on where it stands and how loud it is."""
        self.seats.forget(channel)
        for pair in [pair for pair in self.echoes if channel in pair]:
            del self.echoes[pair]
        self.deaf -= {pair for pair in self.deaf if channel in pair}
        self.levels.pop(channel, None)

    def repeats(self, one: str, other: str) -> bool:
        """Whether either channel repeats the other."""
        return (one, other) in self.echoes or (other, one) in self.echoes
