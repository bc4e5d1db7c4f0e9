"""Reference transcripts: JSON with `turns`, or NIST's STM.

In STM, names match in any letter case.
"""

import json
import re
import unicodedata
from pathlib import Path, PureWindowsPath
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationError, field_validator

from micpick_server.choices import meant, suggestion
from micpick_server.config.load import describe
from micpick_server.config.room_settings import Talker
from micpick_server.errors import InputError
from micpick_server.evaluation.alternatives import Item, first_reading, parse, scored_words
from micpick_server.text_files import read_text

SUFFIXES = (".json", ".stm")
_IGNORED = "ignore_time_segment_in_scoring"


class ReferenceTurn(BaseModel):
    """`talker`, if given, is what the geometry measures are told during the turn."""

    model_config = ConfigDict(allow_inf_nan=False)

    start: float = Field(ge=0)
    end: float = Field(ge=0)
    text: str
    speaker: str | None = None
    talker: Talker | None = None
    _marked: tuple[Item, ...] | None = PrivateAttr(None)

    @field_validator("speaker", mode="before")
    @classmethod
    def _any_label(cls, label: object) -> str | None:
        return None if label is None else str(label)

    @property
    def items(self) -> tuple[Item, ...]:
        return tuple(scored_words(self.text)) if self._marked is None else self._marked

    @property
    def words(self) -> list[str]:
        return list(first_reading(self.items))

    def as_nist_reads_it(self) -> Self:
        self._marked = parse(self.text)
        return self

    @property
    def ignored(self) -> bool:
        return self.text.strip().lower() == _IGNORED


class _Turns(BaseModel):
    turns: list[ReferenceTurn]


def read_reference(path: Path, recording: str) -> list[ReferenceTurn]:
    """The turns in order of time. Of an STM file for several recordings, those of `recording`."""
    text = read_text(path)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    turns = _from_json(path, text) if is_json else _from_stm(path, text, recording)
    for turn in turns:
        if turn.end < turn.start:
            raise InputError(f"{path}: the turn at {turn.start} s ends before it starts")
    if not any(turn.words for turn in turns if not turn.ignored):
        raise InputError(f"{path} holds no words to score against")
    return sorted(turns, key=lambda turn: turn.start)


def _from_json(path: Path, text: str) -> list[ReferenceTurn]:
    try:
        return _Turns.model_validate(json.loads(text, object_hook=_lower_keys)).turns
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error.errors()[:3])}") from None
    except ValueError as error:
        raise InputError(f"{path} is not JSON: {error}") from None


def _lower_keys(table: dict[str, object]) -> dict[str, object]:
    return {key.strip().lower(): value for key, value in table.items()} | table


def _from_stm(path: Path, text: str, recording: str) -> list[ReferenceTurn]:
    """Lines are: recording, channel, speaker, start, end, an optional <label>, and the words."""
    by_recording: dict[str, list[ReferenceTurn]] = {}
    speakers: dict[str, str] = {}
    for number, line in enumerate(text.split("\n"), 1):
        fields = line.split()
        if not fields or fields[0].startswith((";;", "#")):
            continue
        try:
            start, end = (float(field.replace(",", ".")) for field in fields[3:5])
            words = re.sub(r"<[^>]*>", " ", " ".join(fields[5:]))
            speaker = speakers.setdefault(fields[2].casefold(), fields[2])
            turn = ReferenceTurn(start=start, end=end, text=words, speaker=speaker)
        except (IndexError, ValueError):
            raise InputError(
                f"{path}, line {number}: expected `recording channel speaker start end words`, "
                "with times in seconds such as 1.25"
            ) from None
        try:
            by_recording.setdefault(_name(fields[0]), []).append(turn.as_nist_reads_it())
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if len(by_recording) < 2:
        return next(iter(by_recording.values()), [])
    names = {PureWindowsPath(name).stem: name for name in by_recording} | {
        n: n for n in by_recording
    }
    if (name := names.get(_name(recording)) or names.get(meant(recording, names) or "")) is None:
        raise InputError(
            f"{path} covers {', '.join(by_recording)}, but not {recording}"
            + suggestion(recording, by_recording)
        )
    return by_recording[name]


def _name(recording: str) -> str:
    return unicodedata.normalize("NFC", recording).casefold()
