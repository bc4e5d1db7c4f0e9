"""Meetings' recordings: for each, a WAV file to listen to and its turns for the reviser."""

import io
import os
import shutil
import struct
from collections import deque
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from micpick_dsp.pcm import to_s16le
from micpick_dsp.types import RATE, Signal

FOLDER = "recordings"
HEADER_BYTES, BYTES_PER_S = 44, 2 * RATE
LONGEST_S = 36 * 3600
"""WAV counts its bytes in 32 bits."""
# Left free for the transcript: this much, or on a small disk this share.
_RESERVE_BYTES, _RESERVE_SHARE = 200 << 20, 0.1
# About -24 dBFS for every turn, so that near and far talkers are as loud. Peaks stay 3 dB below
# full scale, for Opus's overshoot and for turns that overlap.
_TURN_RMS, _HEADROOM = 0.06, 0.7
_FADE = RATE // 100  # 10 ms. A shorter one clicks, and a longer one dulls a turn's first sound
_REMEMBERED = 32  # turns that a later one, or the output stream, may still overlap
_WIPED_AT_ONCE = 4096  # bytes: a block of the disk, so that none is taken for what was a hole
_LENGTHS = struct.Struct("<2I")


def wav_header(size: int) -> bytes:
    """For that many bytes of samples."""
    form = struct.pack("<I2H2I2H", 16, 1, 1, RATE, BYTES_PER_S, 2, 16)
    sizes = struct.pack("<I", size + HEADER_BYTES - 8), struct.pack("<I", size)
    return b"".join([b"RIFF", sizes[0], b"WAVEfmt ", form, b"data", sizes[1]])


@dataclass(frozen=True)
class RecordingFolder:
    """The files are named after their meeting's id."""

    folder: Path

    def sound(self, meeting: str) -> Path:
        return self.folder / f"{meeting}.wav"

    def turns(self, meeting: str) -> Path:
        return self.folder / f"{meeting}.turns"

    def seconds(self, meeting: str) -> float | None:
        try:
            return max(self.sound(meeting).stat().st_size - HEADER_BYTES, 0) // 2 / RATE
        except OSError:
            return None

    def delete(self, meeting: str) -> None:
        for path in (self.sound(meeting), self.turns(meeting)):
            path.unlink(missing_ok=True)

    def purge(self, before: float, but: Container[str]) -> None:
        """Delete those that were last written before a Unix time."""
        for path in self.folder.glob("*.wav"):
            with suppress(FileNotFoundError):
                if path.stem not in but and path.stat().st_mtime < before:
                    self.delete(path.stem)

    def silence(
        self, meeting: str, start_s: float, end_s: float, unwanted: Callable[[bytes], bool]
    ) -> None:
        """That part of its sound, and the turns whose notes are `unwanted`.

        They are overwritten where they lie, which a full disk and a writer at work both allow.
        """
        with suppress(FileNotFoundError), self.turns(meeting).open("r+b") as file:
            places = [
                (file.tell() - len(about), file.tell() + size)
                for about, size in _turns_in(file)
                if unwanted(about)
            ]
            _wipe(file, places)
        with suppress(FileNotFoundError), self.sound(meeting).open("r+b") as file:
            before = os.fstat(file.fileno())
            start, stop = (HEADER_BYTES + 2 * round(max(at, 0) * RATE) for at in (start_s, end_s))
            _wipe(file, [(start, min(stop, before.st_size))])
            os.utime(self.sound(meeting), (before.st_atime, before.st_mtime))  # for `purge`

    def read_notes(self, meeting: str) -> list[bytes]:
        """The same as `read_turns`, without their sound."""
        with self.turns(meeting).open("rb") as file:
            return [about for about, _ in _turns_in(file)]

    def read_turns(self, meeting: str) -> Iterator[tuple[bytes, Signal]]:
        """What `RecordingWriter.keep` was given, in that order."""
        with self.turns(meeting).open("rb") as file:
            for about, size in _turns_in(file):
                yield about, soundfile.read(io.BytesIO(file.read(size)), dtype="float32")[0]


def _turns_in(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Each whole one, with the size of the sound that follows. It stops before one cut short."""
    at, end = 0, os.fstat(file.fileno()).st_size
    while at + _LENGTHS.size <= end:
        file.seek(at)
        about, sound = _LENGTHS.unpack(file.read(_LENGTHS.size))
        if not about or (after := at + _LENGTHS.size + about + sound) > end:
            break
        if (note := file.read(about))[0]:  # else it has been wiped
            yield note, sound
        at = after
    file.seek(at)


def _wipe(file: BinaryIO, places: list[tuple[int, int]]) -> None:
    for at, stop in places:
        while (size := min(stop - at, _WIPED_AT_ONCE - at % _WIPED_AT_ONCE)) > 0:
            file.seek(at)
            if file.read(size).strip(b"\0"):
                file.seek(at)
                file.write(bytes(size))
            at += size
    file.flush()
    os.fsync(file.fileno())


class RecordingWriter:
    """The output stream goes in at once, and each turn's winner replaces it once that is known.

    Positions are samples from the meeting's start. All methods may raise OSError.
    """

    def __init__(self, recordings: RecordingFolder, meeting: str) -> None:
        """It goes on with a recording that is there."""
        self._folder = recordings.folder
        self._folder.mkdir(0o700, exist_ok=True)
        self._check_space()
        for path in (paths := (recordings.turns(meeting), recordings.sound(meeting))):
            path.touch(0o600)
        self._turns, self._sound = (path.open("r+b") for path in paths)
        deque(_turns_in(self._turns), maxlen=0)
        self._turns.truncate()
        self._won: deque[tuple[int, int, str]] = deque(maxlen=_REMEMBERED)
        self._write(0, np.zeros(0, np.float32))

    def stream(self, start: int, audio: Signal) -> None:
        if (won := self._won_by_others(start, len(audio), None)).any():
            audio = np.where(won, self._read(start, len(audio)), audio)
        self._write(start, audio)

    def turn(self, start: int, audio: Signal, channel: str) -> None:
        """Where it overlaps a turn that another channel has won, both are heard."""
        if len(audio := audio - audio.mean() if len(audio) else audio) < 2 * _FADE:
            return
        gain = min(_TURN_RMS / (audio.std() + 1e-9), _HEADROOM / (np.abs(audio).max() + 1e-9))
        places = np.arange(len(audio))
        share = np.minimum(np.minimum(places, places[::-1]) / _FADE, 1)
        kept = np.maximum(self._won_by_others(start, len(audio), channel), 1 - share)
        self._write(start, audio * gain * share + self._read(start, len(audio)) * kept)
        self._won.append((start, start + len(audio), channel))

    def keep(self, about: bytes, signal: Signal) -> None:
        """A turn as it was transcribed, which may be separated from the others."""
        scaled, sound = signal * (_HEADROOM / (np.abs(signal).max() + 1e-20)), io.BytesIO()
        soundfile.write(sound, scaled, RATE, "OPUS", format="OGG")
        self._turns.write(_LENGTHS.pack(len(about), len(data := sound.getvalue())) + about + data)
        self._turns.flush()

    def close(self) -> None:
        for file in (self._sound, self._turns):
            with suppress(OSError):
                file.close()

    def _won_by_others(self, start: int, length: int, channel: str | None) -> np.ndarray:
        won = np.zeros(length, bool)
        for first, stop, winner in self._won:
            won[max(first - start, 0) : max(stop - start, 0)] |= winner != channel
        return won

    def _read(self, start: int, length: int) -> Signal:
        self._sound.seek(HEADER_BYTES + 2 * max(start, 0))
        early = min(max(-start, 0), length)
        data = self._sound.read(2 * (length - early))
        samples = np.frombuffer(data[: len(data) // 2 * 2], "<i2") / np.float32(2**15)
        return np.pad(samples, (early, length - early - len(samples)))

    def _write(self, start: int, audio: Signal) -> None:
        if start + len(audio) > LONGEST_S * RATE:
            raise OSError(0, f"it is {LONGEST_S // 3600} hours long")
        self._check_space()
        self._sound.seek(HEADER_BYTES + 2 * max(start, 0))
        self._sound.write(to_s16le(audio[max(-start, 0) :]))
        size = max(self._sound.seek(0, os.SEEK_END) - HEADER_BYTES, 0)
        self._sound.seek(0)
        self._sound.write(wav_header(size // 2 * 2))
        self._sound.flush()

    def _check_space(self) -> None:
        total, _, free = shutil.disk_usage(self._folder)
        if free < min(_RESERVE_BYTES, _RESERVE_SHARE * total):
            raise OSError(0, "the disk is nearly full")
