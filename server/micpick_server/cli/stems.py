"""`--output-stems`. They are written at the end, when it is known who is who."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path

from micpick_client.schemas import Utterance
from micpick_server.cli.kept_channels import KeptChannels
from micpick_server.cli.outputs import SoundSink
from micpick_server.cli.writing import check_folder, drafts_for, writing_to
from micpick_server.errors import InputError
from micpick_server.speakers.changes import speaker_number
from micpick_server.stems.parts import own_channels, parts_of
from micpick_server.stems.sound import Stem

_LONGEST_NAME = 200  # bytes. File systems take 255, and a suffix is still to come
_MOST_WAV_SAMPLES = 2**32 // 3 - 100  # WAV counts bytes in 32 bits: 3 a sample, and the header


def check_stems(folder: Path, inputs: Iterable[Path], names: Iterable[str]) -> None:
    """Before the work. `names` are those that people may turn out to have."""
    check_folder(folder)
    taken = {_file_name(name).casefold() for name in names}
    for path in (path.resolve() for path in inputs if path.exists()):
        named = path.stem.casefold() in taken or speaker_number(path.stem.upper())
        if named and path.suffix.lower() == ".wav" and path.parent.samefile(folder):
            raise InputError(f"--output-stems would overwrite the input {path}")


def write_stems(
    folder: Path, channels: KeptChannels, lines: list[Utterance], tracks: Mapping[str, str]
) -> int:
    """Returns how many. `tracks` has a channel by name for people who get one even if silent."""
    with writing_to(f"the stems to {folder}"):
        channels.finish()
    lines = [
        line.model_copy(
            update={"start": channels.kept_s(line.start), "end": channels.kept_s(line.end)}
        )
        for line in lines
    ]
    own = own_channels(lines)
    names = {line.speaker: line.speaker_name or line.speaker for line in lines if line.speaker}
    for name in [name for name in tracks if name not in names.values()]:
        own[f"/{name}"], names[f"/{name}"] = tracks[name], name
    parts, used = parts_of(lines, own) if own else [], set[str]()
    container = "WAV" if channels.length < _MOST_WAV_SAMPLES else "RF64"
    with drafts_for(folder) as drafts:
        for person, channel in own.items():
            name = _file_name(names[person])
            while name.casefold() in used:
                name += "_"
            used.add(name.casefold())
            sink = SoundSink(drafts / f"{name}.wav", channels.rate, container, "PCM_24")
            with closing(sink):
                for block in Stem(person, channel, parts, channels).blocks():
                    sink.write(block)
            if sink.error:
                raise sink.error
    return len(own)


def _file_name(name: str) -> str:
    """One that any system takes, and that stays in its folder."""
    safe = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", unicodedata.normalize("NFC", name)).strip(". ")
    return safe.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore") or "_"
