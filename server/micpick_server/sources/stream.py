"""Raw audio arriving as bytes, and the signs that it is not what its sender says."""

import struct
from dataclasses import dataclass

import numpy as np

from micpick_dsp.pcm import FORMATS, PcmDecoder
from micpick_dsp.types import Signal
from micpick_server.config.room_settings import HIGHEST_RATE, LOWEST_RATE
from micpick_server.errors import InputError

# It is held in memory until the samples start, and real ones are far shorter.
_LONGEST_HEADER = 1 << 16
_WAV_KINDS = {
    (1, 8): "u8",
    (1, 16): "s16le",
    (1, 24): "s24le",
    (1, 32): "s32le",
    (3, 32): "f32le",
    (7, 8): "mulaw",
}
_COMPRESSED = {
    b"OggS": "Ogg",
    b"\x1aE\xdf\xa3": "WebM",
    b"fLaC": "FLAC",
    b"ID3\x03": "MP3",
    b"ID3\x04": "MP3",
}
_PACE_SPAN_S = 4.0  # over less, a network's jitter hides the pace; more delays the warning


@dataclass(frozen=True)
class StreamFormat:
    rate: int
    channels: int
    format: str

    def __post_init__(self) -> None:
        if not LOWEST_RATE <= self.rate <= HIGHEST_RATE:
            raise InputError(
                f"rate must be from {LOWEST_RATE} to {HIGHEST_RATE} Hz, not {self.rate}"
            )
        if not 1 <= self.channels < 1 << 16:
            raise InputError(f"channels must be from 1 to the room's limit, not {self.channels}")
        if self.format not in FORMATS:
            raise InputError(f"unknown format {self.format!r}; choose from {', '.join(FORMATS)}")


class ByteStream:
    """Decodes chunks of any length. A WAV header at the start overrules the stated format."""

    def __init__(self, stated: StreamFormat) -> None:
        self.format = stated
        self._head = b""
        self._decoder: PcmDecoder | None = None

    @property
    def undecoded(self) -> int:
        """How many of the last bytes have not been given as samples yet."""
        return len(self._decoder.rest if self._decoder else self._head)

    def __call__(self, chunk: bytes) -> Signal:
        """(channels, samples), which may be none."""
        if self._decoder is None:
            self._head += chunk
            if (start := self._find_samples()) is None:
                return np.zeros((self.format.channels, 0), np.float32)
            self._decoder = PcmDecoder(self.format.format, self.format.channels)
            chunk, self._head = self._head[start:], b""
        return self._decoder(chunk)

    def _find_samples(self) -> int | None:
        """Where they start, or None until enough has come to tell."""
        head = self._head
        if len(head) < 12:
            return None
        if head[:4] in _COMPRESSED:
            raise InputError(f"this is {_COMPRESSED[head[:4]]} data; send raw samples or WAV")
        if head[:4] not in (b"RIFF", b"RF64") or head[8:12] != b"WAVE":
            return 0
        at = 12
        while at + 8 <= len(head):
            name, size = struct.unpack_from("<4sI", head, at)
            if name == b"data":
                return at + 8
            if at + size > _LONGEST_HEADER:
                raise InputError("the stream starts as a WAV file, but its header is damaged")
            if name == b"fmt " and at + 8 + size <= len(head):
                self.format = _wav_format(head[at + 8 : at + 8 + size])
            at += 8 + size + size % 2
        return None


def _wav_format(chunk: bytes) -> StreamFormat:
    code, channels, rate, _, _, bits = struct.unpack("<HHIIHH", chunk[:16].ljust(16, b"\0"))
    if code == 0xFFFE:  # extensible: the real code opens the sub-format's identifier
        code = int.from_bytes(chunk[24:26], "little")
    if (code, bits) not in _WAV_KINDS:
        raise InputError(f"a WAV stream of type {code} with {bits} bits is not supported; send PCM")
    return StreamFormat(rate, channels, _WAV_KINDS[code, bits])


class Doubts:
    """Watches the start of a stream for samples, or a pace, that contradict its format."""

    def __init__(self, stream_format: StreamFormat) -> None:
        self._format = stream_format
        self._samples: list[Signal] | None = []
        self._marks: list[tuple[float, float]] = []
        self._audio_s = 0.0

    def __call__(self, audio: Signal, clock_s: float) -> list[str]:
        """Warnings, each given once."""
        self._audio_s += audio.shape[1] / self._format.rate
        return [warning for warning in (self._of_samples(audio), self._of_pace(clock_s)) if warning]

    def _of_samples(self, audio: Signal) -> str | None:
        if self._samples is None or not audio.view(np.uint32).any():
            return None
        self._samples.append(audio[0])
        if sum(map(len, self._samples)) < self._format.rate // 2:
            return None
        samples, self._samples = np.concatenate(self._samples), None
        advice = f"is the format really {self._format.format}?"
        with np.errstate(invalid="ignore"):
            sizes = np.abs(samples)
            if (~(sizes < 100) | ((sizes > 0) & (sizes < 1e-25))).mean() > 0.05:
                return f"many samples are far outside -1 to 1, or no numbers at all; {advice}"
            # Sound changes little from one sample to the next; misread bytes jump all over.
            if np.nanmean(np.abs(np.diff(samples.clip(-1, 1)))) > 0.25:
                return f"the samples look like noise at full scale; {advice}"
        return None

    def _of_pace(self, clock_s: float) -> str | None:
        if len(self._marks) == 3 or (self._marks and clock_s - self._marks[-1][0] < _PACE_SPAN_S):
            return None
        self._marks.append((clock_s, self._audio_s))
        if len(self._marks) < 3:
            return None
        clock_steps, audio_steps = np.diff(self._marks, axis=0).T
        first, second = audio_steps / clock_steps
        # A live source keeps a steady pace. A file sent at full speed does not, and is faster.
        if abs(first / second - 1) < 0.03 and second < 6.5 and abs(second - 1) > 0.07:
            return (
                f"audio arrives at {second:.2f} times real time; if it is live, then "
                f"rate={self._format.rate}, channels={self._format.channels} or "
                f"format={self._format.format} is wrong"
            )
        return None
