"""One long take that a recorder has split into several files."""

import re
from collections.abc import Generator, Sequence
from pathlib import PurePath

import numpy as np
import soxr

from micpick_dsp.types import Signal
from micpick_server.errors import InputError
from micpick_server.sources.media.audio import Audio, Gap, Piece, in_blocks


class Joined(Audio):
    """The same stream of each part, end to end, at the first one's rate."""

    def __init__(self, parts: Sequence[Audio]) -> None:
        first, self._parts = parts[0], parts
        super().__init__(first.label, first.notes)
        self.stream, self.clock = first.stream, first.clock
        self.rate, self.channels = first.rate, first.channels
        self.seconds = sum(part.seconds for part in parts)

    def pieces(self) -> Generator[Piece, None, None]:
        for part in self._parts:
            read_s = 0.0
            for piece in self._at_our_rate(part):
                read_s += piece.seconds if isinstance(piece, Gap) else piece.shape[1] / self.rate
                yield piece
            # One of several streams may end early, and must start the next part with the others.
            if self.stream is not None and part.seconds - read_s > 0.1:
                yield Gap(part.seconds - read_s)

    def _at_our_rate(self, part: Audio) -> Generator[Piece, None, None]:
        if part.rate == self.rate:
            yield from part.pieces()
            return
        resampler = soxr.ResampleStream(part.rate, self.rate, self.channels)

        def resampled(block: Signal, last: bool = False) -> Signal:
            return np.asarray(resampler.resample_chunk(np.ascontiguousarray(block.T), last).T)

        for piece in part.pieces():
            yield from [piece] if isinstance(piece, Gap) else in_blocks(resampled(piece), self.rate)
        yield from in_blocks(resampled(part.silence(0), last=True), self.rate)


def joined(parts: Sequence[Sequence[Audio]]) -> list[Audio]:
    """Each part's streams, in the order given."""
    first = parts[0]
    for part in parts:
        if _channels(part) != _channels(first):
            raise InputError(
                f"{part[0].label} cannot go on from {first[0].label}: "
                f"it has {_channels(part)} channels, not {_channels(first)}"
            )
    labels = [part[0].label for part in parts]
    if numbered(labels) and labels != (ordered := sorted(labels, key=_numbers)):
        first[0].notes.add(
            "the parts are joined in the order given, but their names suggest "
            + ", ".join(PurePath(label).name for label in ordered)
        )
    return [Joined(streams) for streams in zip(*parts, strict=True)]


def _channels(streams: Sequence[Audio]) -> str:
    return "+".join(str(stream.channels) for stream in streams)


def _numbers(label: str) -> list[int]:
    return [*map(int, re.findall(r"\d+", PurePath(label).stem))]


def numbered(labels: Sequence[str]) -> bool:
    """Whether file names differ only in numbers, as `take.wav` and `take (2).wav` do."""
    return len({re.sub(r"[\W\d_]+", "", PurePath(label).stem) for label in labels}) == 1
