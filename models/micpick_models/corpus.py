"""Transcribed speech, and folders of responses and noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr

from micpick_dsp.types import RATE, Signal
from micpick_models.errors import CorpusError

_AUDIO_SUFFIXES = {".wav", ".flac", ".ogg", ".opus", ".mp3"}


@dataclass(frozen=True)
class Recording:
    path: Path
    text: str


def read_mono(path: Path) -> Signal:
    """The first channel of a file, at 16 kHz."""
    try:
        audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise CorpusError(f"cannot read {path}: {error.error_string}") from error
    mono = np.ascontiguousarray(audio[:, 0])
    return mono if rate == RATE else np.asarray(soxr.resample(mono, rate, RATE), np.float32)


def audio_files(folder: Path, hold_out: Sequence[str]) -> list[Path]:
    """Those in `folder` whose name matches none of the `hold_out` patterns."""
    paths = [
        path
        for path in sorted(folder.glob("*"))
        if path.suffix.lower() in _AUDIO_SUFFIXES and not any(map(path.match, hold_out))
    ]
    if not paths:
        raise CorpusError(f"{folder} holds no audio files ({', '.join(sorted(_AUDIO_SUFFIXES))})")
    return paths


def read_folder(folder: Path | None, hold_out: Sequence[str] = ()) -> list[Signal]:
    return [read_mono(path) for path in audio_files(folder, hold_out)] if folder else []
