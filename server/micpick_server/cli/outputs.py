"""What `transcribe` writes: a transcript in each format, and the output stream."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from micpick_client.schemas import Utterance
from micpick_dsp.types import RATE
from micpick_server.engine.output import OnAir
from micpick_server.errors import InputError
from micpick_server.exports import EXPORTS, Page


class Transcript:
    """Standard output gets it as it comes. A file is there only once it is whole."""

    def __init__(self, format: str, path: Path | None, page: Page) -> None:
        self._export, self._path, self.page = EXPORTS[format], path, replace(page, lines=[])
        self._pieces: list[bytes] = []

    def add(self, lines: list[Utterance], before_s: float) -> None:
        """In order of start. No more are to come that start before that time."""
        export, page = self._export, self.page
        head = export.head(page) if lines and not page.number else ""
        text = "".join(export.item(line, page) for line in lines)
        self._write((head + text + export.until(page, before_s)).encode(errors="replace"))

    def finish(self) -> None:
        head = "" if self.page.number else self._export.head(self.page)
        self._write(head.encode(errors="replace") + self._export.end(self.page))
        if (path := self._path) is None:
            return
        draft = path.with_name(f".{os.getpid()}.part")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(b"".join(self._pieces))
            draft.replace(path)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error
        finally:
            draft.unlink(missing_ok=True)

    def _write(self, data: bytes) -> None:
        if self._path is not None:
            self._pieces.append(data)
        elif data and self._export.is_text:
            print(data.decode(), end="", flush=True)  # above the progress bar, if there is one
        elif data:
            sys.stdout.buffer.write(data)


@contextmanager
def audio_file(
    path: Path, inputs: list[Path], warn: Callable[[str], None]
) -> Iterator[Callable[[OnAir], None]]:
    """Gives what writes a piece of the output stream to it."""
    import soundfile

    if path.exists() and any(map(path.samefile, filter(Path.exists, inputs))):
        raise InputError(f"--output-audio would overwrite the input {path}")
    if (container := path.suffix[1:].upper()) not in ("WAV", "FLAC"):
        raise InputError(f"--output-audio must end in .wav or .flac, unlike {path}")
    end: int | None = None

    def write(piece: OnAir) -> None:
        nonlocal end
        if end is not None and piece.start - end > RATE:
            warn(f"the output audio leaves out a gap of {round((piece.start - end) / RATE)} s")
        sink.write(piece.audio.clip(-1, 1))
        end = piece.start + len(piece.audio)

    with (
        path.open("wb") as file,
        soundfile.SoundFile(file, "w", RATE, 1, "PCM_16", format=container) as sink,
    ):
        yield write
