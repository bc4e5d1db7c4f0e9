"""A job and its result are plain data, so a worker can be any process on any machine."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict

from micpick_client.schemas import Utterance
from micpick_dsp.responses import Decay
from micpick_dsp.types import Samples, Signal, to_samples
from micpick_models.hearing import Hearing
from micpick_models.recognizers.interface import Options
from micpick_models.search.vocabulary import Vocabulary
from micpick_server.errors import JobError
from micpick_server.speakers.embeddings import Embedding

_WITH_BYTES = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")


class Needs(BaseModel):
    """What a worker loads before it takes jobs. `models` are the paths for a `BuiltIn`."""

    models: tuple[Path | None, Path | None, Path | None]
    speakers: bool
    recognizers: list[tuple[str, Options]]


class JobSpec(BaseModel):
    """What to do with an utterance's audio.

    Attributes:
        utterance: Ranked by signal measures, and with no text yet.
        biases: For the first channels of that ranking, those that may still win: the factor on
            their merit.
        measures: Those that rank these channels again.
        recognizer: None if it does not know the language, and a remote one writes the text.
        methods, decays, transforms: For a `Hearing`; there is a decay for each channel.
        audio_start_s: Where the job's audio begins on the room's timeline.
        decoded: What is transcribed. It reaches beyond the utterance where talk was cut.
        alone: What the decoder measures judge: a part in which nobody else talks, if possible.
        talk: When each talker is heard, the utterance's own first. Empty if it has no rivals.
        clocks_ppm: How much faster each channel samples than the others.
        follows: The id of the utterance from which it was cut in mid-talk.
        rivals: The ids of the utterances that overlap it, and that its channels may hear.
        wants_audio: Send separated speech back, for a remote recognizer.
        place: Where the sound comes from. With None, no embedding of the speaker is wanted.
        cut_by_voice: Where the voice changes, give an embedding of each side.
        said: For a partial result, the words of its turn that came before `decoded`.
    """

    model_config = _WITH_BYTES

    utterance: Utterance
    biases: list[float]
    measures: tuple[str, ...]
    recognizer: str | None
    options: Options = Options()
    enhance: str
    methods: tuple[str, ...] = ()
    decays: list[Decay | None] = []
    transforms: tuple[bytes, ...] = ()
    vocabulary: Vocabulary
    audio_start_s: float
    decoded: Samples
    alone: Samples
    talk: list[list[Samples]] = []
    clocks_ppm: list[float]
    follows: str | None = None
    rivals: list[str] = []
    wants_audio: bool = False
    place: list[float] | None = None
    cut_by_voice: bool = False
    partial: bool = False
    said: list[str] = []

    def hearing(self, row: int) -> Hearing:
        return Hearing(self.methods, self.decays[row] if self.decays else None, self.transforms)


@dataclass(frozen=True)
class Job:
    """`audio` is (channels, samples): the first channels of the spec's ranking."""

    spec: JobSpec
    audio: Signal

    def audio_of(self, utterance: Utterance) -> Signal:
        """What the winning channel of the job's finished utterance heard during it."""
        row = [rank.channel for rank in self.spec.utterance.ranking].index(utterance.channel)
        start, stop = (
            to_samples(at - self.spec.audio_start_s) for at in (utterance.start, utterance.end)
        )
        return np.asarray(self.audio[row, start:stop])

    def same_as(self, other: "Job") -> bool:
        return self.spec == other.spec and np.array_equal(self.audio, other.audio)

    def pack(self) -> bytes:
        spec = self.spec.model_dump_json().encode()
        lengths = struct.pack("<2I", len(spec), len(self.audio))
        return b"".join([lengths, spec, np.ascontiguousarray(self.audio, "<f4").data])

    @classmethod
    def unpack(cls, data: bytes) -> "Job":
        length, channels = struct.unpack_from("<2I", data)
        audio = np.frombuffer(data[8 + length :], "<f4").reshape(channels, -1)
        return cls(JobSpec.model_validate_json(data[8 : 8 + length]), audio)


class Result(BaseModel):
    """Attributes:
    separated: The talker's own signal as float32, if there is one and it was wanted.
    english: Whether it sounds like English, if it should and is long enough to tell.
    lesson: What the recognizer has learned of the speaker, if there is just one.
    """

    model_config = _WITH_BYTES

    utterance: Utterance | None = None
    separated: bytes | None = None
    embeddings: list[Embedding] = []
    english: bool | None = None
    lesson: bytes | None = None
    error: str = ""
    cpu_s: float = 0

    def unwrap(self) -> Utterance:
        if self.utterance is None:
            raise JobError(self.error)
        return self.utterance

    def speech(self, job: Job) -> Signal:
        """The audio to give another recognizer."""
        if self.separated is None:
            return job.audio_of(self.unwrap())
        return np.frombuffer(self.separated, "<f4")
