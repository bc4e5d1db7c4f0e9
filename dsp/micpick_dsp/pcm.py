"""Interleaved sample formats, and conversion to the timeline's rate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import soxr

from micpick_dsp.offset import OffsetRemover
from micpick_dsp.types import RATE, Signal

# Floats on the scale of 32-bit integers still work; squared, they still fit a float32.
_LARGEST = 2.0**32


def _s24le(data: bytes) -> Signal:
    wide = np.zeros((len(data) // 3, 4), np.uint8)
    wide[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
    return np.asarray((wide.view("<i4")[:, 0] / 2**31), np.float32)


def _mulaw(data: bytes) -> Signal:
    """ITU-T G.711: a sign, three bits of exponent and four of mantissa, all inverted."""
    code = (~np.frombuffer(data, np.uint8)).astype(np.int32)
    size = ((((code & 15) << 3) + 132) << ((code >> 4) & 7)) - 132
    return np.asarray((np.where(code & 128, -size, size) / 2**15), np.float32)


@dataclass(frozen=True)
class SampleFormat:
    width: int
    decode: Callable[[bytes], Signal]


FORMATS = {
    "s16le": SampleFormat(2, lambda data: np.frombuffer(data, "<i2") * np.float32(2**-15)),
    "s24le": SampleFormat(3, _s24le),
    "s32le": SampleFormat(4, lambda data: (np.frombuffer(data, "<i4") / 2**31).astype("f4")),
    "f32le": SampleFormat(4, lambda data: np.frombuffer(data, "<f4")),
    "u8": SampleFormat(1, lambda data: (np.frombuffer(data, "u1") / 128 - 1).astype("f4")),
    "mulaw": SampleFormat(1, _mulaw),
}


class PcmDecoder:
    """Turns chunks of any length into whole frames, carrying the remainder."""

    def __init__(self, sample_format: str, channels: int) -> None:
        self._format, self._channels = FORMATS[sample_format], channels
        self.rest = b""

    def __call__(self, chunk: bytes) -> Signal:
        """Returns (channels, samples)."""
        data = self.rest + chunk
        whole = len(data) - len(data) % (self._format.width * self._channels)
        self.rest = data[whole:]
        return self._format.decode(data[:whole]).reshape(-1, self._channels).T


def to_s16le(audio: Signal) -> bytes:
    """(samples,) or (channels, samples), interleaved."""
    return np.rint(audio.T * 2**15).clip(-(2**15), 2**15 - 1).astype("<i2").tobytes()


class Resampler:
    """From a device's rate to the timeline's, with the same result for any chunk size.

    NaN, infinite and absurdly large samples become zeros first, and are counted in `invalid`.
    A large offset is removed.

    Attributes:
        held: How much that has gone in has yet to come out, in samples of the timeline.
    """

    def __init__(self, rate: int, channels: int) -> None:
        self.rate = rate
        self.invalid, self.held = 0, 0.0
        self._without_offset = OffsetRemover(rate, channels)
        self._stream = None if rate == RATE else soxr.ResampleStream(rate, RATE, channels)

    def __call__(self, audio: Signal, last: bool = False) -> Signal:
        """(channels, samples) in and out; `last` drains the filter."""
        return self.convert(self.clean(audio, last), last)

    def clean(self, audio: Signal, last: bool = False) -> Signal:
        """The first half of a call, which keeps the rate."""
        if not np.abs(audio).max(initial=0) <= _LARGEST:
            valid = np.abs(audio) <= _LARGEST
            self.invalid += int(valid.size - valid.sum())
            audio = np.where(valid, audio, np.float32(0))
        return self._without_offset(audio, last)

    def convert(self, audio: Signal, last: bool = False) -> Signal:
        if self._stream is None:
            return audio
        converted = self._stream.resample_chunk(np.ascontiguousarray(audio.T), last).T
        self.held += audio.shape[1] * RATE / self.rate - converted.shape[1]
        return np.asarray(converted)
