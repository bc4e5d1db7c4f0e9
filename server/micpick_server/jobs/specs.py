"""What a worker is told to do with some audio."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from micpick_client.schemas import Utterance, Word
from micpick_dsp.types import Samples
from micpick_models.recognizers.interface import ENGLISH, Model
from micpick_models.recognizers.noise import UNKNOWN, Prior
from micpick_models.search.vocabulary import Vocabulary
from micpick_server.jobs.chain import Chain


class Plain(BaseModel):
    """Data that goes between processes as JSON."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")


class Selection(Plain):
    """Attributes:
    biases: For the first channels of the ranking, those that may still win: the factor on their
        merit.
    measures: Those that rank these channels again.
    judged: What those measures hear: a part in which nobody else talks, if possible.
    """

    biases: list[float]
    measures: tuple[str, ...]
    judged: Samples


class Enhancement(Plain):
    """Attributes:
    talk: When each talker is heard, the utterance's own first. Empty if it has no rivals.
    clocks_ppm: How much faster each channel samples than the others.
    """

    chain: Chain
    talk: list[list[Samples]] = []
    clocks_ppm: list[float]


class Recognition(Plain):
    """Attributes:
    built_in: The recognizer that decodes. It writes the text if that is English.
    model: One that writes the text in its place.
    states: For each channel, what only the acoustic model can read.
    said: For a partial result, the words of its turn that came before the audio.
    tries_paces: Its device may have declared a wrong rate.
    returns: The signal that is sent back for another recognizer, unless that is a plain channel.
    """

    built_in: str
    model: str | None = None
    language: str = ENGLISH
    vocabulary: Vocabulary
    states: list[bytes]
    said: list[str] = []
    tries_paces: bool = False
    prior: Prior = UNKNOWN
    returns: Literal["separated", "enhanced"] | None = None


class Voiceprints(Plain):
    """Attributes:
    place, seat, hearers, mono: As in an `Embedding`.
    cut_by_voice: Where the voice changes, each side gets an embedding.
    even_without_words: A remote recognizer may find some where the worker's has none.
    """

    place: list[float]
    seat: int | None = None
    hearers: tuple[str, ...] = ()
    mono: bool = False
    cut_by_voice: bool
    even_without_words: bool = False


class TurnSpec(Plain):
    """For the first text of one turn, whose audio is that of the first channels of its ranking.

    Attributes:
        utterance: Ranked by signal measures, and with no text yet.
        audio_start_s: Where the audio begins on the room's timeline.
        decoded: What is transcribed. It reaches beyond the utterance where talk was cut.
        follows: The id of the utterance from which it was cut in mid-talk.
        rivals: The ids of the utterances that overlap it, and that its channels may hear.
        speakers: None if nobody asks who spoke.
    """

    kind: Literal["turn"] = "turn"
    utterance: Utterance
    audio_start_s: float
    decoded: Samples
    follows: str | None = None
    rivals: list[str] = []
    partial: bool = False
    selection: Selection
    enhancement: Enhancement
    recognition: Recognition
    speakers: Voiceprints | None = None


class WindowTurn(Plain):
    """Attributes:
    id, start_s: The turn's own, and where its audio begins on the room's timeline.
    samples: Where that lies in the window.
    goes_on: That is the very sound that followed the turn before it.
    words: Its first text.
    speakers: For a turn without any, should the reviser find some.
    """

    id: str
    start_s: float
    samples: Samples
    goes_on: bool
    words: list[Word]
    speakers: Voiceprints | None = None


class WindowSpec(Plain):
    """For revising some turns, whose signals follow each other in the one row of its audio."""

    kind: Literal["window"] = "window"
    turns: list[WindowTurn]
    model: Model
    language: str
    vocabulary: Vocabulary
    names: list[str] = []
