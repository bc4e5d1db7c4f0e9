"""The packets of one audio stream, made into sound. A bad one costs only its own time."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import av
import numpy as np

from micpick_dsp.types import Signal
from micpick_server.sources.media.audio import BLOCK_S, Gap, Piece, in_blocks
from micpick_server.sources.media.timing import Placer

# Their packets have no timestamps; FFmpeg only counts them.
_BARE = ("mp3", "aac", "amr", "ac3", "eac3")
_TAGS = (b"ID3", b"TAG")
# In a pause AMR sends comfort noise, or nothing (RFC 4867, 4.3.2). FFmpeg decodes neither.
_AMR_PAUSES, _AMR_FRAME_S = {"amrnb": (8, 15), "amrwb": (9, 15)}, 0.02
_BLAST = 8  # times full scale: what a lossy codec makes of damage that it does not notice
_PATIENCE_S = 6  # longer than a usual cluster, which has one timestamp
_PIPED_BLOCK_S = 0.1  # a pipe may be live, and its text waits for a block to fill


def shape_of(stream: Any) -> tuple[int, int]:
    """Its rate and channels. In MPEG-TS they are unknown if it starts late."""
    codec = stream.codec_context
    return codec.sample_rate or 48_000, codec.layout.nb_channels or 1


class StreamDecoder:
    def __init__(
        self, stream: Any, zero_s: float | None, piped: bool, note: Callable[[str], None]
    ) -> None:
        self._rate, self._channels = shape_of(stream)
        self._zero_s, self._note = zero_s, note
        codec = stream.codec_context
        if codec.name == "flac":
            codec.options = {"err_detect": "crccheck+explode"}
        self._lossy, self._bare = codec.codec.lossy, stream.container.format.name in _BARE
        self._pauses = _AMR_PAUSES.get(codec.name, ())
        self._gapless = stream.container.format.name == "flac"
        self._placer = Placer(self._rate, 0 if piped else _PATIENCE_S, note)
        self._block = max(1, int(self._rate * (_PIPED_BLOCK_S if piped else BLOCK_S)))
        self._converter: Any = None
        self._shape: object = None
        self._pending: list[Signal] = []
        self._count = self._bytes = self._next_byte = 0
        self._damaged = False

    def take(self, packet: Any) -> Iterator[Piece]:
        try:
            sounds = self._sounds(packet)
            if self._lossy and not all(np.abs(x).max(initial=0) < _BLAST for x, _ in sounds):
                raise ValueError
        except (av.FFmpegError, ValueError):
            # Joined MP3 files have tags between them.
            if not (self._bare and bytes(packet).startswith(_TAGS)):
                self._damaged = self._placer.after_loss = True
            return
        if self._bare and packet.size:
            yield from self._gathered(self._lost_before(packet))
        for audio, time_s in sounds:
            zero_s = None if self._bare else self._zero_s
            at_s = None if time_s is None or zero_s is None else time_s - zero_s
            yield from self._gathered(self._placer.add(audio, at_s))

    def wait_until(self, time_s: float) -> Iterator[Piece]:
        if self._zero_s is not None:
            yield from self._gathered(self._placer.wait_until(time_s - self._zero_s))

    def end(self) -> Iterator[Piece]:
        yield from self._gathered(self._placer.flush())
        yield from self._rest()
        if self._damaged and self._placer.end_s:
            self._note("has damaged packets, for which there is silence")

    def _sounds(self, packet: Any) -> list[tuple[Signal, float | None]]:
        """Each with its timestamp."""
        if self._pauses and packet.size and bytes(packet)[0] >> 3 & 15 in self._pauses:
            return [(np.zeros((self._channels, round(_AMR_FRAME_S * self._rate)), "f4"), None)]
        return [(self._converted(frame), frame.time) for frame in packet.decode()]

    def _lost_before(self, packet: Any) -> Iterator[Gap]:
        """By the bytes that were passed over, at the bit rate so far."""
        placer, at = self._placer, packet.pos or self._next_byte
        if placer.after_loss and self._bytes and (lost := at - self._next_byte) > 0:
            yield placer.gap(lost * placer.end_s / self._bytes)
            self._bytes += lost
        self._bytes, self._next_byte = self._bytes + packet.size, at + packet.size

    def _converted(self, frame: Any) -> Signal:
        """Joined files change rate and channels on the way."""
        if self._shape != (shape := (frame.sample_rate, frame.layout.name, frame.format.name)):
            same = frame.layout.nb_channels == self._channels
            layout = frame.layout if same else f"{self._channels}c"
            self._shape, self._converter = shape, av.AudioResampler("flt", layout, self._rate)
        parts = [part.to_ndarray()[0] for part in self._converter.resample(frame)]
        samples = parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0, "f4"), *parts])
        return np.asarray(samples.reshape(-1, self._channels).T)

    def _gathered(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        for piece in pieces:
            if isinstance(piece, Gap):
                self._damaged |= self._gapless
                yield from self._rest()
                yield piece
                continue
            if self._count + piece.shape[1] > self._block:
                yield from self._rest()
            self._pending.append(piece)
            self._count += piece.shape[1]

    def _rest(self) -> Iterator[Signal]:
        pending, self._pending, self._count = self._pending, [], 0
        return in_blocks(np.concatenate(pending, axis=1), self._rate) if pending else iter(())
