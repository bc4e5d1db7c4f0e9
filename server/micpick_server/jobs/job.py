"""A job and its result are plain data, so a worker can be any process on any machine."""

import struct
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from micpick_client.schemas import Utterance
from micpick_dsp.types import Signal
from micpick_models.search.vocabulary import Vocabulary
from micpick_server.errors import JobError


class JobSpec(BaseModel):
    """What to do with an utterance's audio.

    Attributes:
        utterance: Ranked by signal measures, and with no text yet.
        biases: For the first channels of that ranking, those that may still win: the factor on
            their merit.
        measures: Those that rank these channels again.
    """

    utterance: Utterance
    biases: list[float]
    measures: tuple[str, ...]
    recognizer: str
    enhance: str
    vocabulary: Vocabulary
    partial: bool = False


@dataclass(frozen=True)
class Job:
    """`audio` is (channels, samples): the first channels of the spec's ranking."""

    spec: JobSpec
    audio: Signal

    def audio_of(self, channel: str) -> Signal:
        row = [rank.channel for rank in self.spec.utterance.ranking].index(channel)
        return np.asarray(self.audio[row])

    def pack(self) -> bytes:
        spec = self.spec.model_dump_json().encode()
        lengths = struct.pack("<2I", len(spec), len(self.audio))
        return lengths + spec + self.audio.astype("<f4", copy=False).tobytes()

    @classmethod
    def unpack(cls, data: bytes) -> "Job":
        length, channels = struct.unpack_from("<2I", data)
        audio = np.frombuffer(data[8 + length :], "<f4").reshape(channels, -1)
        return cls(JobSpec.model_validate_json(data[8 : 8 + length]), audio)


class Result(BaseModel):
    utterance: Utterance | None = None
    error: str = ""
    cpu_s: float = 0

    def unwrap(self) -> Utterance:
        if self.utterance is None:
            raise JobError(self.error)
        return self.utterance
