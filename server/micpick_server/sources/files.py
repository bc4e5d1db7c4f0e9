"""Audio files of any common kind, read a block at a time. The content decides, not the name."""

import io
import mmap
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from micpick_dsp.types import RATE, Signal
from micpick_server.config.room_settings import AUTO
from micpick_server.errors import InputError
from micpick_server.sources.media import matroska, ogg
from micpick_server.sources.media.audio import BLOCK_S, Audio, Gap, NoSoundError, Notes, Piece
from micpick_server.sources.media.choice import chosen_streams
from micpick_server.sources.media.headers import (
    LONGEST_TRAILER,
    false_start,
    is_unfinished_avi,
    samples_in,
)
from micpick_server.sources.media.patched import PatchedFile, Patches, reader

_RATES = range(1_000, 768_001)  # beyond these a header is damaged, and resampling could fill memory
_REPAIRS = {matroska.MAGIC: matroska.repairs, ogg.MAGIC: ogg.repairs}
_FLAC = b"fLaC"
# A length that is wrong by less is padding or a last block, and not worth a warning.
_LEAST_MISSTATED_BYTES, _LEAST_MISSTATED_S = 512, 0.3


def encode(audio: Signal, container: str) -> bytes:
    """(samples,) as a 16-bit "WAV" or "FLAC" file, brought up to a good level."""
    file = io.BytesIO()
    soundfile.write(
        file, audio * (0.7 / (np.abs(audio).max() + 1e-9)), RATE, "PCM_16", format=container
    )
    return file.getvalue()


def check_file(path: Path, label: str) -> None:
    try:
        if not path.is_file():
            raise InputError(f"{label} {'is not a file' if path.exists() else 'does not exist'}")
        with path.open("rb") as file:
            if not file.read(1):
                raise NoSoundError(f"{label} is empty")
    except OSError as error:
        raise InputError(f"cannot read {label}: {error.strerror}") from error


class AudioFile(Audio):
    """The first of the chosen audio streams of a file.

    Attributes:
        streams: All the chosen ones.
    """

    def __init__(
        self,
        path: Path,
        label: str | None = None,
        notes: Notes | None = None,
        choice: str = AUTO,
        english: bool = True,
        continues: bool = False,
    ) -> None:
        """Args:
        continues: It follows another part at once, whatever its first timestamp.
        """
        super().__init__(label or str(path), notes)
        self.path, self._continues = path, continues
        self._number: int | None = None
        check_file(path, self.label)
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            self._start, self._timed = (
                false_start(read := reader(data)),
                not is_unfinished_avi(read),
            )
            self._magic, self._patches = data[:4], self._repairs(data)
            whole = not (self._patches or self._start)
            plain = whole and (samples_in(read) or self._magic == b"NIST")
        found = [self] if plain and self._probe() else self._streams(choice, english)
        self.streams = [stream for stream in found if stream._has_sound()]
        if not self.streams:
            raise NoSoundError(f"{self.label} holds no audio: it has a header but no samples")
        vars(self).update(vars(self.streams[0]), streams=self.streams)

    def _repairs(self, data: mmap.mmap) -> Patches:
        if repair := _REPAIRS.get(data[:4]):
            if patches := repair(data):
                self.notes.add(f"{self.label} is damaged in places; the rest of it is read")
            return patches
        if samples := samples_in(read := reader(data, self._start)):
            left = (size := len(data) - self._start) - samples.end
            if samples.start < size and (
                left < -_LEAST_MISSTATED_BYTES
                or (left > _LEAST_MISSTATED_BYTES and samples.go_on(read(samples.end, 32), left))
            ):
                if samples.stated:
                    self._note_length(cut_short=left < 0)
                tail = read(max(size - LONGEST_TRAILER, samples.start), LONGEST_TRAILER)
                return samples.up_to(size - samples.trailer_in(tail))
        return Patches({})

    def _note_length(self, cut_short: bool) -> None:
        self.notes.add(
            f"{self.label} does not have the length that its header gives"
            + (
                ": its end is missing, as when a copy is interrupted"
                if cut_short
                else ", as when a recorder is stopped; it is read to its end"
            )
        )

    def _probe(self) -> bool:
        """Whether libsndfile can read it, which spares us the import of FFmpeg."""
        try:
            with self.path.open("rb") as file, soundfile.SoundFile(file) as sound:
                self.rate, self.channels = sound.samplerate, sound.channels
                self.seconds = sound.frames / sound.samplerate
                return bool(sound.frames)
        except (soundfile.LibsndfileError, ValueError):
            return False

    @contextmanager
    def _container(self) -> Iterator[Any]:
        from micpick_server.sources.media.container import opened

        with (
            self.path.open("rb") as file,
            opened(PatchedFile(file, self._patches, self._start), self.label) as container,
        ):
            yield container

    def _streams(self, choice: str, english: bool) -> list["AudioFile"]:
        from micpick_server.sources.media.container import seconds
        from micpick_server.sources.media.decoder import shape_of

        streams = []
        with self._container() as container:
            chosen = chosen_streams(container, choice, english, self.label, self.notes)
            for number, name in chosen.items():
                streams.append(stream := copy(self))
                stream._number, stream.stream, stream.seconds = number, name, seconds(container)
                stream.rate, stream.channels = shape_of(container.streams.audio[number])
        return streams

    def _has_sound(self) -> bool:
        if self.rate not in _RATES:
            raise InputError(f"{self.label} claims a sample rate of {self.rate} Hz")
        with closing(self.pieces()) as pieces:
            return next(pieces, None) is not None

    def pieces(self) -> Generator[Piece, None, None]:
        read_s = 0.0
        try:
            for piece in self._by_libsndfile() if self._number is None else self._by_ffmpeg():
                read_s += piece.seconds if isinstance(piece, Gap) else piece.shape[1] / self.rate
                yield piece
        except (soundfile.LibsndfileError, OSError) as error:
            reason = getattr(error, "strerror", None) or getattr(error, "error_string", error)
            if not read_s:
                raise InputError(f"cannot read {self.label}: {reason}") from error
            self.notes.add(
                f"{self.label} is damaged after {read_s:.1f} s ({reason}); the rest is left out"
            )
            return
        stated = self._magic == _FLAC and self.seconds
        if stated and read_s and abs(read_s - self.seconds) > _LEAST_MISSTATED_S:
            self._note_length(cut_short=read_s < self.seconds)

    def _by_libsndfile(self) -> Iterator[Signal]:
        with self.path.open("rb") as file, soundfile.SoundFile(file) as sound:
            size = max(1, int(self.rate * BLOCK_S))
            while len(block := sound.read(size, "float32", always_2d=True)):
                yield block.T

    def _by_ffmpeg(self) -> Iterator[Piece]:
        from micpick_server.sources.media.container import decoded, zero_s

        with self._container() as container:
            zero = zero_s(container, self._continues) if self._timed else None
            numbers = [self._number or 0]
            for _, piece in decoded(container, numbers, zero, False, self.label, self.notes):
                yield piece
