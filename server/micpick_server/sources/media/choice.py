"""Which of a file's audio streams to use: those that play together, and not their alternatives.

Of several languages, the main one is English in an English room, and else that of the file's
default stream.
"""

import re
from dataclasses import dataclass
from typing import Any

from micpick_server.config.room_settings import ALL, AUTO
from micpick_server.errors import InputError
from micpick_server.sources.media.audio import Notes

_DEFAULT = 0x1  # FFmpeg's AV_DISPOSITION_DEFAULT
# FFmpeg's dispositions.
_ALTERNATIVES = {
    0x2: "a dub",
    0x8: "a commentary",
    0x20: "a karaoke version",
    0x80: "a version for the hard of hearing",
    0x100 | 0x20000: "a description",
}
_TITLED = re.compile(r"\b(dub(bed)?|(audio ?)?descri(ption|bed|ptive)|'s commentary)\b", re.I)
_NO_LANGUAGE = ("", "und", "unk", "mul", "mis", "zxx")
_LONGEST_TITLE = 24  # it goes into a device's name, beside the file's


@dataclass(frozen=True)
class _Stream:
    """`number` counts the audio streams from 0. `alternative` says what kind of one it is."""

    number: int
    title: str
    language: str
    default: bool
    alternative: str | None
    decodable: bool

    @classmethod
    def of(cls, number: int, stream: Any) -> "_Stream":
        tags = {key.lower(): value for key, value in stream.metadata.items()}
        title, flags = tags.get("title") or tags.get("name", ""), stream.disposition.value
        kinds = [kind for flag, kind in _ALTERNATIVES.items() if flags & flag]
        kinds += ["an alternative by its title"] * bool(_TITLED.search(title))
        language = tags.get("language", "").lower()[:3]
        return cls(
            number,
            " ".join(re.findall(r"[\w'-]+", title))[:_LONGEST_TITLE].strip(),
            "" if language in _NO_LANGUAGE or not language[:2].isalpha() else language,
            bool(flags & _DEFAULT),
            next(iter(kinds), None),
            stream.codec_context is not None,
        )

    def __str__(self) -> str:
        return f"audio stream {self.number + 1}" + (f" ({self.title})" if self.title else "")


def chosen_streams(
    container: Any, choice: str, english: bool, label: str, notes: Notes
) -> dict[int, str | None]:
    """By their numbers from 0, with what tells each from the others if there are several."""
    streams = [_Stream.of(*each) for each in enumerate(container.streams.audio)]
    if choice not in (AUTO, ALL) and len(streams) > 1:
        if max(numbers := [*map(int, choice.split(","))]) > len(streams):
            raise InputError(f"{label} has {len(streams)} audio streams, so no {max(numbers)}")
        streams = [streams[number - 1] for number in numbers]
    if not (usable := [stream for stream in streams if stream.decodable]):
        raise InputError(f"{label} uses an unsupported codec or sample size")
    for stream in (stream for stream in streams if not stream.decodable):
        notes.add(f"{label}: {stream} is left out, since its codec is not supported")
    if choice == AUTO:
        usable = _together(usable, english, label, notes)
    if len(usable) == 1:
        return {usable[0].number: None}
    titled = len({stream.title for stream in usable} - {""}) == len(usable)
    return {s.number: s.title if titled else str(s.number + 1) for s in usable}


def _together(streams: list[_Stream], english: bool, label: str, notes: Notes) -> list[_Stream]:
    main = min(
        streams,
        key=lambda s: (
            s.alternative is not None,
            not (english and s.language.startswith("en")),
            not s.default,
        ),
    )
    kept = []
    for stream in streams:
        foreign = stream.language and main.language and stream.language != main.language
        if stream is main or not (stream.alternative or foreign):
            kept.append(stream)
            continue
        why = stream.alternative or f"in another language ({stream.language})"
        notes.add(
            f"{label}: {stream} is left out, since it is {why}; "
            f"`--streams {stream.number + 1}` or `--streams {ALL}` takes it"
        )
    return kept
