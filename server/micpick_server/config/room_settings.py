"""What can be set for one room. `policy.py` says what follows from it."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    HttpUrl,
    ValidationInfo,
    model_validator,
)

from micpick_dsp.spectra import BANDS
from micpick_models.recognizers.interface import ANY_LANGUAGE, ENGLISH
from micpick_models.recognizers.loading import located
from micpick_models.search.vocabulary import Vocabulary
from micpick_server.choices import folded
from micpick_server.config.secrets import ApiKey
from micpick_server.errors import InputError
from micpick_server.text_files import read_text

# From the telephone's, below which speech is lost, to the highest usual one. A higher rate adds
# nothing to speech, and costs memory and bandwidth.
LOWEST_RATE, HIGHEST_RATE = 8_000, 96_000
MOST_SPEAKERS = 100  # bounds the grouping, which compares every pair of voices at each line
AUTO, ALL = "auto", "all"
"""Of a file's audio streams."""
REMOTE = "remote"
"""As a `reviser`: the room's endpoint of that name."""


class Strict(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


def _folder(info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ""))


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return _folder(info) / path.expanduser()


def _model(name: str, info: ValidationInfo) -> str:
    return located(name, _folder(info))


def language_code(text: str) -> str:
    """The language of a tag such as `pt-BR`."""
    code = re.split("[-_]", text.strip().lower())[0]
    if code == "english":
        return ENGLISH
    if not re.fullmatch(f"[a-z]{{2,3}}|{ANY_LANGUAGE}", code):
        raise InputError(f"{text!r} is no language code; write one such as fr, or {ANY_LANGUAGE}")
    return code


def parse_streams(text: str) -> str:
    """`auto`, `all`, or numbers from 1 such as `1,3`."""
    choice = ",".join(dict.fromkeys(re.split(r"[\s,+]+", text.strip().lower())))
    if not re.fullmatch(rf"{AUTO}|{ALL}|[1-9]\d{{0,3}}(,[1-9]\d{{0,3}})*", choice):
        raise InputError(f"streams are {AUTO}, {ALL}, or numbers such as 1,3, unlike {text!r}")
    return choice


def _reviser(name: str, info: ValidationInfo) -> str:
    if is_address(name):
        return str(HttpUrl(name))
    return REMOTE if folded(name) == REMOTE else _model(name, info)


def is_address(reviser: str) -> bool:
    return reviser.lower().startswith(("http://", "https://"))


def _formula(text: str) -> str:
    return folded(re.sub(r"\s*([+:/])\s*", r"\1", text))


def _words(value: object) -> object:
    if isinstance(value, list) and all(isinstance(word, str) for word in value):
        return dict.fromkeys(value, "")
    return value


LocalPath = Annotated[Path, AfterValidator(_beside_the_file)]
Metres = Annotated[float, Field(ge=-1e4, le=1e4)]
Position = Annotated[list[Metres], Field(min_length=3, max_length=3)]


class Talker(Strict):
    """Where the talker is, in metres; where they face, anticlockwise from the x axis."""

    position: Position | None = None
    azimuth_deg: float | None = None
    place: str | None = None


class SoundCard(Strict):
    """`device` is an index or part of a name; `name` is what its channels are called."""

    device: str
    name: str | None = None
    channels: int | None = Field(None, ge=1)
    rate: int | None = Field(None, ge=LOWEST_RATE, le=384_000)


class Remote(Strict):
    """An OpenAI-compatible transcription endpoint; `url` ends in /v1.

    With no `model`, it is asked for the first of OpenAI's that it has.
    """

    url: HttpUrl
    model: str = ""
    api_key: ApiKey | None = None
    language: str | None = None
    timeout_s: float = Field(10, gt=0, le=120)
    retries: int = Field(2, ge=0, le=5)


class Chat(Strict):
    """An OpenAI-compatible chat endpoint; `url` ends in /v1.

    `part_words` go to it at a time. The default suits a context of 4,096 tokens.
    """

    url: HttpUrl
    model: str = Field(min_length=1)
    api_key: ApiKey | None = None
    timeout_s: float = Field(300, gt=0, le=3600)
    part_words: int = Field(1500, ge=100, le=100_000)


class RoomSettings(Strict):
    selector: Annotated[str, AfterValidator(_formula)] = "auto"
    recognizer: Annotated[str, AfterValidator(folded)] = "two-pass"
    whisper_model: Annotated[str, Field(min_length=1), AfterValidator(_model)] | None = None
    quality: Literal["fast", "best"] = "fast"
    reviser: Annotated[str, Field(min_length=1), AfterValidator(_reviser)] | None = None
    language: Annotated[str, AfterValidator(language_code)] | None = None
    enhance: Annotated[str, AfterValidator(_formula)] = "auto"
    remote: Remote | None = None
    grammar: list[str] = []
    grammar_any_order: bool = False
    extra_words: Annotated[dict[str, str | None], BeforeValidator(_words)] = {}
    texts: list[LocalPath] = []
    partials: bool = True
    listen: Literal["always", "meetings"] = "always"

    pre_roll_s: float = Field(0.3, ge=0, le=1)
    hang_over_s: float = Field(0.5, ge=0.2, le=2)
    longest_s: float = Field(15, ge=3, le=30)
    split_turns: bool = True
    segmentation_model: LocalPath | None = None

    speakers: bool = True
    max_speakers: int = Field(MOST_SPEAKERS, ge=1, le=MOST_SPEAKERS)
    speaker_count: int | None = Field(None, ge=1, le=MOST_SPEAKERS)
    voices: dict[str, LocalPath] = {}
    remember_speakers: bool = False

    output_mode: Literal["instant", "lookahead", "mix"] = "instant"
    lookahead_s: float = Field(0.4, ge=0.2, le=3)
    hysteresis: float = Field(0.05, ge=0, le=1)
    output_exclude: list[str] = []
    output_device: str | None = Field(None, min_length=1)

    ev_band_weights: list[Annotated[float, Field(ge=0)]] | None = None
    positions: dict[str, Position] = {}
    places: dict[str, LocalPath] = {}
    talker: Talker = Talker()

    devices: list[
        Annotated[
            SoundCard,
            BeforeValidator(lambda v: v if isinstance(v, dict | SoundCard) else {"device": v}),
        ]
    ] = []
    files: list[LocalPath] = []
    sequence: bool = False
    streams: Annotated[str, AfterValidator(parse_streams)] = AUTO
    store_audio: bool = False
    record: bool = False
    chat: Chat | None = None

    def with_words(self, words: Iterable[str]) -> Self:
        """Further `extra_words`. Raises VocabularyError."""
        changed = self.model_copy(update={"extra_words": dict.fromkeys(words) | self.extra_words})
        if changed.extra_words == self.extra_words:
            return self
        extra = tuple((word, phones or "") for word, phones in changed.extra_words.items())
        vars(changed)["vocabulary"] = replace(self.vocabulary, extra_words=extra)
        changed.vocabulary.check()
        return changed

    @cached_property
    def vocabulary(self) -> Vocabulary:
        extra = tuple((word, phones or "") for word, phones in self.extra_words.items())
        text = "\n".join(map(read_text, self.texts))
        return Vocabulary(tuple(self.grammar), self.grammar_any_order, extra, text)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.vocabulary.check()
        if self.grammar and self.language not in (None, ENGLISH):
            raise ValueError("a `grammar` works only in English")
        weights = self.ev_band_weights
        if weights is not None and (len(weights) != BANDS or not any(weights)):
            raise ValueError(f"ev_band_weights needs {BANDS} numbers, not all zero")
        if self.files and self.devices:
            raise ValueError("a room plays `files` or listens to `devices`, not both")
        if self.voices and not self.speakers:
            raise ValueError("`voices` can name nobody while `speakers` is false")
        if self.speaker_count and not self.speakers:
            raise ValueError("`speaker_count` can count nobody while `speakers` is false")
        if (self.speaker_count or 0) > self.max_speakers:
            raise ValueError("`speaker_count` (--speakers) is more than `max_speakers` allows")
        if self.talker.place not in (None, *self.places):
            raise ValueError(f"talker.place {self.talker.place!r} is not one of `places`")
        return self
