"""Audio files of any common kind, read a block at a time. The content decides, not the name."""

import io
import logging
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile

from micpick_dsp.types import RATE, Signal
from micpick_server.errors import InputError

log = logging.getLogger(__name__)

_BLOCK_S = 0.5
_RATES = range(1_000, 768_001)
# Playlists are left out: they name other files and URLs, which FFmpeg would go and read.
_CONTAINERS = "wav,w64,aiff,au,caf,flac,mp3,ogg,mov,matroska,aac,asf,avi,amr,mpegts,nistsphere,wv"


def encode(audio: Signal, container: str) -> bytes:
    """(samples,) as a 16-bit "WAV" or "FLAC" file, brought up to a good level."""
    file = io.BytesIO()
    soundfile.write(
        file, audio * (0.7 / (np.abs(audio).max() + 1e-9)), RATE, "PCM_16", format=container
    )
    return file.getvalue()


class AudioFile:
    """Attributes:
    label: What messages call it.
    seconds: Its length by its header, which may be wrong; 0 if not given.
    """

    def __init__(self, path: Path, label: str | None = None) -> None:
        self.path, self.label = path, label or str(path)
        self.rate = self.channels = 0
        self.seconds, self._unfinished = 0.0, False
        try:
            if not path.is_file():
                raise InputError(
                    f"{self.label} {'is not a file' if path.exists() else 'does not exist'}"
                )
            with path.open("rb") as file:
                head = file.read(4)
        except OSError as error:
            raise InputError(f"cannot read {self.label}: {error.strerror}") from error
        if not head:
            raise InputError(f"{self.label} is empty")
        self._plain = (
            head in (b"RIFF", b"RIFX", b"RF64", b"fLaC", b"FORM", b"NIST") and self._probe()
        )
        blocks = self.blocks()
        if next(blocks, None) is None:
            raise InputError(f"{self.label} holds no audio: it has a header but no samples")
        blocks.close()
        if self.rate not in _RATES:
            raise InputError(f"{self.label} claims a sample rate of {self.rate} Hz")

    def _probe(self) -> bool:
        """Whether libsndfile can read it all. A recorder that crashed leaves a wrong length."""
        try:
            with self.path.open("rb") as file, soundfile.SoundFile(file) as sound:
                self.rate, self.channels = sound.samplerate, sound.channels
                self.seconds = sound.frames / sound.samplerate
                self._unfinished = sound.format.startswith("WAV") and (
                    not sound.frames or self._more_audio_after(file)
                )
                return bool(sound.frames) and not self._unfinished
        except (soundfile.LibsndfileError, ValueError):
            return False

    def _more_audio_after(self, file: IO[bytes]) -> bool:
        """Whether what follows the data chunk is neither the end nor another chunk."""
        at, before = 12, file.tell()
        try:
            while file.seek(at) and len(header := file.read(8)) == 8:
                size = int.from_bytes(header[4:], "little")
                at += 8 + size + size % 2
                if header[:4] == b"data":
                    file.seek(at)
                    rest = file.read(4096)
                    return len(rest) == 4096 and not rest[:3].isalnum() and not rest[1:4].isalnum()
            return False
        finally:
            file.seek(before)

    def blocks(self) -> Generator[Signal, None, None]:
        """(channels, samples) at the file's own rate, of at most half a second."""
        read_s = 0.0
        try:
            for block in self._by_libsndfile() if self._plain else self._by_ffmpeg():
                read_s += block.shape[1] / self.rate
                yield block
        except (soundfile.LibsndfileError, OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            reason = getattr(error, "strerror", None) or getattr(error, "error_string", error)
            if not read_s:
                raise InputError(
                    f"{self.label} is not audio in a known format, or is damaged ({reason})"
                ) from error
            log.warning(
                "%s is damaged after %.1f s (%s); the rest is left out", self.label, read_s, reason
            )

    def _by_libsndfile(self) -> Iterator[Signal]:
        with self.path.open("rb") as file, soundfile.SoundFile(file) as sound:
            while len(
                block := sound.read(max(1, int(self.rate * _BLOCK_S)), "float32", always_2d=True)
            ):
                yield block.T

    def _by_ffmpeg(self) -> Iterator[Signal]:
        import av  # slow to import, and seldom needed

        options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
        if self._unfinished:
            options["ignore_length"] = "1"
        try:
            with (
                self.path.open("rb") as file,
                av.open(
                    _Nameless(file), "r", options=options, metadata_errors="ignore"
                ) as container,
            ):
                if not container.streams.audio:
                    raise InputError(f"{self.label} has no audio track")
                self.seconds = (container.duration or 0) / av.time_base
                yield from self._convert(self._frames(container))
        except av.FFmpegError as error:
            if isinstance(error, av.error.DecoderNotFoundError):
                raise InputError(
                    f"{self.label} uses an unsupported codec or sample size"
                ) from error
            raise ValueError(error.strerror) from error

    def _frames(self, container: Any) -> Iterator[Any]:
        import av

        damaged = 0
        for packet in container.demux(container.streams.audio[0]):
            try:
                yield from packet.decode()
            except av.InvalidDataError:
                damaged += 1
        if damaged:
            log.warning("%s has %d damaged packets, which are left out", self.label, damaged)

    def _convert(self, frames: Iterator[Any]) -> Iterator[Signal]:
        import av

        pending: list[Signal] = []
        converter, count, shape = None, 0, None
        for frame in frames:
            if converter is None:
                self.rate, self.channels, layout = (
                    frame.sample_rate,
                    frame.layout.nb_channels,
                    frame.layout,
                )
            # Joined MP3 files change rate and channels on the way.
            if converter is None or shape != (
                frame.sample_rate,
                frame.layout.name,
                frame.format.name,
            ):
                shape = frame.sample_rate, frame.layout.name, frame.format.name
                converter = av.AudioResampler("flt", layout, self.rate)
            for converted in converter.resample(frame):
                pending.append(
                    np.asarray(converted.to_ndarray(), np.float32).reshape(-1, self.channels)
                )
                count += converted.samples
            if count >= (size := max(1, int(self.rate * _BLOCK_S))):
                joined = np.concatenate(pending)
                yield from (joined[at : at + size].T for at in range(0, count - size + 1, size))
                pending, count = [joined[count - count % size :]], count % size
        if count:
            yield np.concatenate(pending).T


class _Nameless:
    """Hides a file's name from FFmpeg, which would let its extension sway the choice of format."""

    def __init__(self, file: IO[bytes]) -> None:
        self.read, self.tell, self._file = file.read, file.tell, file

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError):
            return -1
