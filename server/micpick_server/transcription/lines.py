"""What a transcriber gives."""

from dataclasses import dataclass
from datetime import datetime

from micpick_client.events import NoticeEvent, RevisionEvent
from micpick_client.schemas import Utterance
from micpick_dsp.types import Signal
from micpick_server.speakers.embeddings import Embedding


@dataclass(frozen=True)
class Origin:
    """Of a turn in a service: its meeting, and the wall clock at the zero of its timeline."""

    meeting: str | None = None
    zero: datetime | None = None


NOWHERE = Origin()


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


Transcribed = Line | Revision | NoticeEvent
