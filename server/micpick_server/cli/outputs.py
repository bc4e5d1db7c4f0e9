"""What `transcribe` writes: a transcript in each format, and the output stream."""

import io
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from micpick_client.schemas import Utterance
from micpick_dsp.types import Signal
from micpick_server.cli.writing import write_file, writing_to
from micpick_server.engine.output import OnAir
from micpick_server.errors import InputError
from micpick_server.exports import EXPORTS, Page


class Transcript:
    """Standard output gets it as it comes. A file is there only once it is whole."""

    def __init__(self, format: str, path: Path | None, page: Page) -> None:
        self._export, self._path, self.page = EXPORTS[format], path, replace(page, lines=[])
        self._file = io.BytesIO()

    def add(self, line: Utterance) -> None:
        """In order of start."""
        head = "" if self.page.number else self._export.head(self.page)
        self._write((head + self._export.item(line, self.page)).encode(errors="replace"))

    def catch_up(self, before_s: float) -> None:
        """No more lines are to come that start before that time."""
        self._write(self._export.until(self.page, before_s).encode(errors="replace"))

    def finish(self, audio: "AudioOutput | None" = None) -> None:
        """It matters more than `audio`, which may have filled the disk."""
        head = "" if self.page.number else self._export.head(self.page)
        self._write(head.encode(errors="replace") + self._export.end(self.page))
        if self._path is None:
            return
        try:
            write_file(self._path, data := self._file.getvalue())
        except InputError:
            if not (audio and audio.give_way()):
                raise
            write_file(self._path, data)

    def _write(self, data: bytes) -> None:
        if self._path is not None:
            self._file.write(data)
            return
        with writing_to("to standard output"):
            if data and self._export.is_text:
                print(data.decode(), end="", flush=True)  # above the progress bar, if there is one
            elif data:
                sys.stdout.buffer.write(data)


class AudioOutput:
    """The output stream in a file. If the disk fills it ends there, and the transcript goes on."""

    def __init__(
        self, path: Path, rate: int, inputs: list[Path], warn: Callable[[str], None]
    ) -> None:
        import soundfile

        if path.exists() and any(map(path.samefile, filter(Path.exists, inputs))):
            raise InputError(f"--output-audio would overwrite the input {path}")
        if (container := path.suffix[1:].upper()) not in ("WAV", "FLAC"):
            raise InputError(f"--output-audio must end in .wav or .flac, unlike {path}")
        try:
            soundfile.write(io.BytesIO(), [0.0], rate, "PCM_16", format=container)
        except soundfile.LibsndfileError:
            raise InputError(
                f"{path} cannot hold {rate} Hz; give an --output-rate, such as 48000"
            ) from None
        self._path, self._warn = path, warn
        self._end: int | None = None
        self._sink = SoundSink(path, rate, container, "PCM_16")

    def write(self, piece: OnAir) -> None:
        if self._sink.error:
            return
        if self._end is not None and (gap := piece.start - self._end) > piece.rate:
            self._warn(f"the output audio leaves out a gap of {round(gap / piece.rate)} s")
        self._sink.write(piece.audio)
        self._end = piece.start + len(piece.audio)

    def close(self) -> None:
        self._sink.close()

    def give_way(self) -> bool:
        """Once it is closed, delete it if it could not be written whole. Returns whether it was."""
        if broken := bool(self._sink.error) and self._path.is_file():
            self._path.unlink()
            self._warn(f"{self._path} is deleted, to make room for the transcript")
        return broken

    def check(self) -> None:
        """Once it is closed."""
        if error := self._sink.error:
            raise InputError(f"cannot write all of {self._path}: {error.strerror}")


class SoundSink:
    """A mono file. Once it has an `error`, nothing more is written."""

    def __init__(self, path: Path, rate: int, container: str, subtype: str) -> None:
        import soundfile

        with writing_to(path):
            self.path, self._file = path, _Unfailing(path, "w")
        self._sink = soundfile.SoundFile(self._file, "w", rate, 1, subtype, format=container)

    @property
    def error(self) -> OSError | None:
        return self._file.error

    def write(self, audio: Signal) -> None:
        if not self.error:
            self._sink.write(audio.clip(-1, 1))

    def close(self) -> None:
        with closing(self._file):
            self._sink.close()


class _Unfailing(io.FileIO):
    """It keeps its first error, which libsndfile's callbacks could only print."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = self.error or error
        return len(data)
