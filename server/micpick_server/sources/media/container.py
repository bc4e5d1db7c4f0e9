"""Containers, read by FFmpeg. It is slow to import, so this module is imported on need."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import av

from micpick_server.errors import InputError
from micpick_server.sources.media.audio import Notes, Piece, UnknownFormatError
from micpick_server.sources.media.decoder import StreamDecoder

# Playlists are left out: they name other files and URLs, which FFmpeg would go and read.
_CONTAINERS = (
    "wav,w64,aiff,au,caf,flac,mp3,ogg,mov,matroska,aac,asf,avi,amr,mpegts,mpeg,flv,ac3,eac3,"
    "nistsphere,wv"
)
# In these a player counts from timestamp 0, and in the rest from the first that there is.
_OWN_ZERO, _LATEST_START_S = ("matroska,webm", "mov,mp4,m4a,3gp,3g2,mj2"), 600
# By default FFmpeg studies the first five seconds, and half a minute of what it does not know.
_WITHOUT_DELAY = {"analyzeduration": "300000", "max_probe_packets": "1"}
_MOST_FAILURES = 100  # in a row. Fewer give up at damage that could be passed; more take longer
_AT_THE_END_S = 0.1  # in a pipe, FFmpeg takes the end of a CAF file for an error
_MOST_INTERLEAVE_S = 11  # FFmpeg writes streams up to 10 s apart, so one further behind has a gap


@contextmanager
def opened(reader: Any, label: str, probed_bytes: int | None = None) -> Iterator[Any]:
    """`probed_bytes`, for a pipe, is how much may be read to tell its format."""
    options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
    if probed_bytes:
        options |= _WITHOUT_DELAY | {"formatprobesize": str(probed_bytes)}
    try:
        container = av.open(reader, "r", options=options, metadata_errors="ignore")
    except av.FFmpegError as error:
        raise UnknownFormatError(
            f"{label} is not audio in a known format, or is damaged ({error.strerror})"
        ) from error
    with container:
        if not container.streams.audio:
            raise InputError(f"{label} has no audio track")
        yield container


def zero_s(container: Any, from_first_packet: bool = False) -> float:
    """The timestamp at which a player's clock starts."""
    start_s: float = (container.start_time or 0) / av.time_base
    own = container.format.name in _OWN_ZERO and -0.1 < start_s <= _LATEST_START_S
    return 0 if own and not from_first_packet else start_s


def seconds(container: Any) -> float:
    duration: int = container.duration or 0
    return max(duration / av.time_base, 0)


def decoded(
    container: Any,
    numbers: Sequence[int],
    zero_s: float | None,
    piped: bool,
    label: str,
    notes: Notes,
) -> Iterator[tuple[int, Piece]]:
    """The pieces of the audio streams with those numbers, in one pass.

    With no `zero_s`, their timestamps mean nothing.
    """
    streams = [container.streams.audio[number] for number in numbers]
    decoders = {
        stream.index: (n, StreamDecoder(stream, zero_s, piped, lambda s: notes.add(f"{label} {s}")))
        for n, stream in zip(numbers, streams, strict=True)
    }
    for packet in _packets(container, streams, label, notes):
        for index, (number, decoder) in decoders.items():
            if index == packet.stream.index:
                yield from ((number, piece) for piece in decoder.take(packet))
            elif packet.pts is not None:  # a stream with nothing to say must not hold up the rest
                passed_s = float(packet.pts * packet.time_base) - _MOST_INTERLEAVE_S
                yield from ((number, piece) for piece in decoder.wait_until(passed_s))
    for number, decoder in decoders.values():
        yield from ((number, piece) for piece in decoder.end())


def _packets(container: Any, streams: list[Any], label: str, notes: Notes) -> Iterator[Any]:
    """FFmpeg can mostly go on after an error."""
    failures, read_s = 0, 0.0
    while True:
        try:
            for packet in container.demux(streams):
                end = (packet.pts or 0) + (packet.duration or 0)
                failures, read_s = 0, float(end * packet.time_base) or read_s
                yield packet
            return
        except av.FFmpegError as error:
            if (failures := failures + 1) == _MOST_FAILURES:
                if abs(zero_s(container) + seconds(container) - read_s) < _AT_THE_END_S < read_s:
                    return
                notes.add(
                    f"{label} is damaged after {read_s:.1f} s ({error.strerror}); "
                    "the rest is left out"
                )
                return
