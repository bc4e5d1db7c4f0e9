"""The public audio: the benchmark kit, or else a LibriSpeech folder."""

import csv
import os
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import soundfile

ROOT = Path(__file__).resolve().parent.parent
WORK = ROOT / "build/bench"
RATE = 16_000

_KIT = Path(os.environ.get("MICPICK_BENCH_KIT", ROOT.parent / "shared")) / "data"
_LIBRISPEECH = os.environ.get("MICPICK_LIBRISPEECH")
_SHORTEST_S, _LONGEST_S, _UTTERANCES = 2, 8, 400  # as in the kit

if _LIBRISPEECH:
    WORK /= Path(_LIBRISPEECH).resolve().name
elif not _KIT.is_dir():
    sys.exit(
        f"there is no benchmark kit in {_KIT.parent}; set MICPICK_BENCH_KIT, or set "
        "MICPICK_LIBRISPEECH to a folder such as LibriSpeech/dev-clean (see docs/benchmarks.md)"
    )
WORK.mkdir(parents=True, exist_ok=True)


class KitMissingError(FileNotFoundError):
    """A part needs more than read speech."""


class Recording(NamedTuple):
    path: Path
    speaker: str
    text: str


def has(relative):
    return (_KIT / relative).exists()


def data(relative):
    if not has(relative):
        raise KitMissingError(f"it needs data/{relative} of the benchmark kit")
    return _KIT / relative


def read(path):
    """(channels, samples)"""
    return soundfile.read(path, dtype="float32", always_2d=True)[0].T


@cache
def corpus(name):
    """The recordings of one of the kit's folders of speech; `dev` is for scenes."""
    if name == "dev" and _LIBRISPEECH:
        return librispeech(Path(_LIBRISPEECH))
    folder = data(f"speech/{name}")
    with (folder / "manifest.tsv").open(encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        return [Recording(folder / row["path"], row["speaker"], row["text"]) for row in rows]


def librispeech(folder):
    """Utterances as long as a conversation's turns, evenly from all chapters."""
    found = []
    for transcript in sorted(folder.rglob("*.trans.txt")):
        for line in transcript.read_text(encoding="utf-8").splitlines():
            name, _, text = line.partition(" ")
            path = transcript.with_name(f"{name}.flac")
            if _SHORTEST_S <= soundfile.info(path).duration <= _LONGEST_S:
                found.append(Recording(path, name.partition("-")[0], text.lower()))
    if not found:
        sys.exit(f"{folder} has no LibriSpeech chapters: *.trans.txt beside their FLAC files")
    count = min(len(found), _UTTERANCES)
    return [found[number * len(found) // count] for number in range(count)]
