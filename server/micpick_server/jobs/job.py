"""A job and its result are plain data, so a worker can be any process on any machine."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
from pydantic import Field, TypeAdapter

from micpick_client.schemas import Utterance, Word
from micpick_dsp.types import Signal, to_samples
from micpick_models.recognizers.interface import Endpoint
from micpick_server.errors import JobError
from micpick_server.jobs.specs import Plain, TurnSpec, WindowSpec
from micpick_server.speakers.embeddings import Embedding

Spec = TypeVar("Spec", TurnSpec, WindowSpec)
_SPECS: TypeAdapter[Any] = TypeAdapter(
    Annotated[TurnSpec | WindowSpec, Field(discriminator="kind")]
)


class Priority(IntEnum):
    """Of the jobs that wait, the lowest goes first."""

    LIVE = 0
    UPLOAD = 1
    REVISION = 2


class Needs(Plain):
    """What a worker loads before it takes jobs.

    Attributes:
        paths: Those for a `BuiltIn`.
        built_in: Names of recognizers.
        models: Other recognizers, each with a language that it must know.
        yields: It runs at a low priority.
    """

    paths: tuple[Path | None, Path | None, Path | None]
    speakers: bool = False
    built_in: list[str] = []
    models: list[tuple[str, str]] = []
    yields: bool = False


@dataclass(frozen=True)
class Job(Generic[Spec]):
    """`audio` is (channels, samples)."""

    spec: Spec
    audio: Signal

    @property
    def waits_s(self) -> float:
        """For how long its worker may be waiting for an endpoint, and so use no processor."""
        model = self.spec.model if isinstance(self.spec, WindowSpec) else None
        return (model.timeout_s + 8) * (model.retries + 1) if isinstance(model, Endpoint) else 0

    @property
    def upload_priority(self) -> Priority:
        """That which it has if it is a recording's."""
        return Priority.REVISION if isinstance(self.spec, WindowSpec) else Priority.UPLOAD

    def same_as(self, other: "Job[Spec]") -> bool:
        return self.spec == other.spec and np.array_equal(self.audio, other.audio)

    def pack(self) -> bytes:
        spec = self.spec.model_dump_json().encode()
        lengths = struct.pack("<2I", len(spec), len(self.audio))
        return b"".join([lengths, spec, np.ascontiguousarray(self.audio, "<f4").data])


TurnJob = Job[TurnSpec]
WindowJob = Job[WindowSpec]
AnyJob = TurnJob | WindowJob


def unpack(data: bytes) -> AnyJob:
    length, channels = struct.unpack_from("<2I", data)
    # A copy, which is aligned: numpy sums unaligned numbers in another order.
    audio = np.frombuffer(data[8 + length :], "<f4").reshape(channels, -1)
    job: AnyJob = Job(_SPECS.validate_json(data[8 : 8 + length]), audio)
    return job


def winners_audio(job: TurnJob, utterance: Utterance) -> Signal:
    """What the winning channel of a job's finished utterance heard during it."""
    row = [rank.channel for rank in job.spec.utterance.ranking].index(utterance.channel)
    zero_s = job.spec.audio_start_s
    start, stop = (max(to_samples(at - zero_s), 0) for at in (utterance.start, utterance.end))
    return np.asarray(job.audio[row, start:stop])


class Rewritten(Plain):
    """A turn as the reviser heard it. It has embeddings if its spec asked for them."""

    words: list[Word]
    embeddings: list[Embedding] = []


class Result(Plain):
    """Attributes:
    utterance: Of a turn; its text is empty if there was only noise.
    signal: What its spec's `returns` asked for, as float32, from the start of `decoded`.
    onsets: With `returns`, the chance for each frame of that that a phone begins, as float32.
    english: Whether it sounds like English, if it should and is long enough to tell.
    languages: How many words a recognizer has written in each.
    paces: From `fits_by_pace`, if its spec asked for that.
    learned: What the acoustic model has learned of the speaker, if there is just one.
    remote_error: Why the words are the worker's, though the room has a `remote` recognizer.
    turns: Of a window. One that the reviser has passed over is None.
    """

    utterance: Utterance | None = None
    signal: bytes | None = None
    onsets: bytes = b""
    embeddings: list[Embedding] = []
    english: bool | None = None
    languages: dict[str, int] = {}
    paces: list[float] | None = None
    learned: bytes | None = None
    remote_error: str = ""
    turns: list[Rewritten | None] = []
    error: str = ""
    cpu_s: float = 0

    def unwrap(self) -> Utterance:
        if self.utterance is None:
            raise JobError(self.error)
        return self.utterance
