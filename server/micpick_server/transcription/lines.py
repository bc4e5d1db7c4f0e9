"""What a transcriber gives."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from pydantic import BaseModel

from micpick_client.events import NoticeEvent, RevisionEvent
from micpick_client.schemas import Utterance
from micpick_dsp.types import Signal
from micpick_server.speakers.embeddings import Embedding


@dataclass(frozen=True)
class Origin:
    """Of a turn in a service: its meeting, and the wall clock at the zero of its timeline."""

    meeting: str | None = None
    zero: datetime | None = None
    uploaded: bool = False

    @property
    def id_suffix(self) -> str:
        """Ids count a timeline's frames, and an upload may share those with the room's talk."""
        return f"-{self.meeting}" * self.uploaded

    def times_of(self, lines: list[Utterance]) -> list[datetime]:
        return [self.zero + timedelta(seconds=line.start) for line in lines if self.zero]


NOWHERE = Origin()


def is_uploaded(line_id: str) -> bool:
    return "-" in line_id


@dataclass(frozen=True)
class Line:
    """An utterance that has no speaker yet.

    Attributes:
        learned: For the transcriber's `adaptation`, once it has.
        audio: Of its winning channel, in a room that stores that.
    """

    utterance: Utterance
    origin: Origin
    embedding: Embedding | None
    learned: bytes | None = None
    audio: Signal | None = None


@dataclass(frozen=True)
class Revision:
    event: RevisionEvent
    origin: Origin


@dataclass(frozen=True)
class Reheard:
    """A line's voice, from audio that came late and is clearer."""

    utterance: str
    embedding: Embedding
    origin: Origin


class TurnNote(BaseModel):
    """What the reviser must know of a turn beside its sound. It is stored, and holds no text."""

    turn: Utterance
    follows: str | None
    rivals: list[str]


@dataclass(frozen=True)
class TurnSound:
    """For a meeting's recording.

    Attributes:
        won: The turn as its winning channel heard it.
        signal: And as it was transcribed.
    """

    note: TurnNote
    origin: Origin
    won: Signal
    signal: Signal


Transcribed = Line | Revision | Reheard | TurnSound | NoticeEvent
