"""Reference transcripts: JSON with `turns`, or NIST's STM."""

import json
import re
import unicodedata
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from micpick_server.config.load import describe
from micpick_server.config.room_settings import Talker
from micpick_server.errors import InputError
from micpick_server.text import read_text

SUFFIXES = (".json", ".stm")
_IGNORED = "ignore_time_segment_in_scoring"


class Turn(BaseModel):
    """`talker`, if given, is what the geometry measures are told during the turn."""

    model_config = ConfigDict(allow_inf_nan=False)

    start: float = Field(ge=0)
    end: float = Field(ge=0)
    text: str
    speaker: str | None = None
    talker: Talker | None = None

    @field_validator("speaker", mode="before")
    @classmethod
    def _any_label(cls, label: object) -> str | None:
        return None if label is None else str(label)

    @property
    def ignored(self) -> bool:
        return self.text.strip().lower() == _IGNORED


class _Turns(BaseModel):
    turns: list[Turn]


def scored_words(text: str) -> list[str]:
    """Words without case or punctuation, and with "Mr." and "Mrs." spelled out."""
    text = unicodedata.normalize("NFKC", text).lower().replace("\u2019", "'")
    return re.findall(r"(?:[^\W_]|')+", text.replace("mrs.", "missus").replace("mr.", "mister"))


def read_reference(path: Path, recording: str) -> list[Turn]:
    """The turns in order of time. Of an STM file for several recordings, those of `recording`."""
    text = read_text(path)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    turns = _from_json(path, text) if is_json else _from_stm(path, text, recording)
    for turn in turns:
        if turn.end < turn.start:
            raise InputError(f"{path}: the turn at {turn.start} s ends before it starts")
    if not any(scored_words(turn.text) for turn in turns if not turn.ignored):
        raise InputError(f"{path} holds no words to score against")
    return sorted(turns, key=lambda turn: turn.start)


def _from_json(path: Path, text: str) -> list[Turn]:
    try:
        return _Turns.model_validate(json.loads(text)).turns
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error.errors()[:3])}") from None
    except ValueError as error:
        raise InputError(f"{path} is not JSON: {error}") from None


def _from_stm(path: Path, text: str, recording: str) -> list[Turn]:
    """Lines are: recording, channel, speaker, start, end, an optional <label>, and the words."""
    by_recording: dict[str, list[Turn]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        fields = line.split()
        if not fields or fields[0].startswith(";;"):
            continue
        try:
            words = re.sub(r"<[^>]*>", " ", " ".join(fields[5:]))
            turn = Turn(start=float(fields[3]), end=float(fields[4]), text=words, speaker=fields[2])
        except (IndexError, ValueError):
            raise InputError(
                f"{path}, line {number}: expected `recording channel speaker start end words`, "
                "with times in seconds such as 1.25"
            ) from None
        by_recording.setdefault(fields[0], []).append(turn)
    if len(by_recording) > 1 and recording not in by_recording:
        raise InputError(f"{path} covers {', '.join(by_recording)}, but not {recording}")
    return by_recording.get(recording) or next(iter(by_recording.values()), [])
