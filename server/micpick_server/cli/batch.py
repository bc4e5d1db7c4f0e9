"""Which recordings a run of `transcribe` has, and where their transcripts go."""

import mimetypes
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from micpick_server.errors import InputError
from micpick_server.exports import EXPORTS

_MEDIA = (
    "audio/",
    "video/",
    "application/ogg",
    "application/octet-stream",
    "application/vnd.ms-asf",
)
_MEDIA_SUFFIXES = (".ts", ".mts", ".raw", ".pcm")  # which the system may know as something else
_OTHER_SUFFIXES = {
    *(f".{export.suffix.rpartition('.')[2]}" for export in EXPORTS.values()),
    *(".m3u", ".m3u8", ".pls", ".cue", ".log", ".ini", ".db", ".toml", ".yaml", ".yml", ".tsv"),
}


@dataclass(frozen=True)
class Item:
    """One recording.

    Attributes:
        outputs: The file for each format; None for standard output.
    """

    files: Sequence[Path]
    title: str
    outputs: dict[str, Path | None]

    @property
    def done(self) -> bool:
        """Each of its transcripts is there."""
        return all(path and path.is_file() for path in self.outputs.values())


def whole(files: Sequence[Path], title: str, formats: Sequence[str], folder: Path | None) -> Item:
    """All the files as the devices of one recording."""
    if folders := [path for path in files if path.is_dir()]:
        raise InputError(f"{folders[0]} is not a file; `--each` takes each file in a folder")
    if folder is None and len(formats) > 1:
        raise InputError("standard output takes one format; for several, give --output-dir")
    return Item(files, title, _outputs(folder and folder / title, formats, files))


def each(paths: Sequence[Path], formats: Sequence[str], folder: Path | None) -> list[Item]:
    """With no `folder`, a transcript goes beside its recording."""
    found = {file.resolve(): (file, inner) for path in paths for file, inner in _files_in(path)}
    if not found:
        raise InputError(f"there is no recording in {', '.join(map(str, paths))}")
    files = [file for file, _ in found.values()]
    places = [folder / inner if folder else file for file, inner in found.values()]
    # Those whose names would clash get their extension, and then their folder's name too.
    stems = [place.parent / place.stem for place in places]
    for longer in (
        places,
        [p.parent / f.absolute().parent.name / p.name for p, f in zip(places, files, strict=True)],
        [place.parent / f"{place.name} ({number})" for number, place in enumerate(places, 1)],
    ):
        uses = Counter(str(stem).casefold() for stem in stems)
        stems = [
            b if uses[str(a).casefold()] > 1 else a for a, b in zip(stems, longer, strict=True)
        ]
    return [
        Item([file], file.stem, _outputs(stem, formats, [file]))
        for file, stem in zip(files, stems, strict=True)
    ]


def _outputs(
    stem: Path | None, formats: Sequence[str], files: Sequence[Path]
) -> dict[str, Path | None]:
    outputs = {name: stem and Path(f"{stem}.{EXPORTS[name].suffix}") for name in formats}
    for path in filter(None, outputs.values()):
        if path.exists() and any(map(path.samefile, filter(Path.exists, files))):
            raise InputError(f"the transcript would overwrite the input {path}")
    return outputs


def _files_in(path: Path) -> Iterator[tuple[Path, Path]]:
    """Each with its path below the one given. In a folder, what is plainly no sound is left out."""
    if not path.is_dir():
        yield path, Path(path.name)
        return
    for folder, folders, names in os.walk(path):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        for file in (Path(folder) / name for name in sorted(names) if not name.startswith(".")):
            suffix, kind = file.suffix.lower(), mimetypes.guess_type(file.name.lower())[0]
            media = kind is None or kind.startswith(_MEDIA) or suffix in _MEDIA_SUFFIXES
            if media and suffix not in _OTHER_SUFFIXES and not file.is_fifo():
                yield file, file.relative_to(path)
