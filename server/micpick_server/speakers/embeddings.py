"""What an utterance tells about who said it. It is personal data, and is never given out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field

from micpick_client.schemas import Utterance
from micpick_dsp.types import Features

KEPT_S = 12 * 3600  # covers a day's meeting. Personal data should be kept no longer than that
MOST_KEPT = 1000
"""Embeddings of one meeting in use at once. Each utterance regroups them all, so more are slow."""


class Embedding(BaseModel):
    """Its JSON is stored, so later releases must read it.

    Attributes:
        network: Whose voiceprint this is.
        seconds: Of the speech from which it was taken.
        voiceprint, place: Vectors, as `packed`.
        spoken: From the first word to the last, on the room's timeline.
        turn: The id of the turn, which may have had other voices too.
        seat: The number of the remembered seat that the turn came from.
        seating: Seats are numbered anew whenever a room opens, and then this differs.
        hearers: The names of the channels that heard it.
        mono: That was one channel, or copies of one.
        channel: The one that won it. Only a live room notes that.
    """

    model_config = ConfigDict(frozen=True, ser_json_bytes="base64", val_json_bytes="base64")

    network: str
    seconds: float
    voiceprint: bytes = Field(repr=False)
    place: bytes = Field(b"", repr=False)
    spoken: tuple[float, float] = (0, 0)
    turn: str = ""
    seat: int | None = None
    seating: int = 0
    hearers: tuple[str, ...] = ()
    mono: bool = False
    channel: str = ""

    def pack(self) -> bytes:
        return self.model_dump_json().encode()

    @classmethod
    def unpack(cls, data: bytes) -> "Embedding":
        return cls.model_validate_json(data)


Known = Mapping[str, Sequence[Embedding]]
"""Embeddings of people who may turn up, by their names."""


@dataclass(eq=False)
class Sample:
    """An utterance as its meeting's diarizer knows it.

    Attributes:
        time, moved: When it was taken, and when it last changed hands.
        fixed: A person has said whose it is.
        anchor: It was the most typical of its speaker's when a person named them. It is fixed too.
    """

    utterance: str
    time: float
    embedding: Embedding
    voice: int | None = None
    fixed: bool = False
    anchor: bool = False
    moved: float = 0


def packed(vector: ArrayLike) -> bytes:
    return np.asarray(vector, "<f2").tobytes()


def stacked(vectors: Sequence[bytes]) -> Features:
    """(vectors, size)"""
    return np.frombuffer(b"".join(vectors), "<f2").reshape(len(vectors), -1).astype(np.float32)


def spoken(utterance: Utterance) -> tuple[float, float]:
    """Its start and end, without the silence that pads it."""
    words = utterance.words
    return (words[0].start, words[-1].end) if words else (utterance.start, utterance.end)


def talk_s(utterance: Utterance) -> float:
    start, end = spoken(utterance)
    return end - start
