"""Samples with no header, in the format that the user states."""

from collections.abc import Callable, Generator, Iterator
from itertools import chain

from micpick_dsp.types import Signal
from micpick_server.errors import InputError
from micpick_server.sources.media.audio import Audio, Notes, Piece, in_blocks
from micpick_server.sources.stream import ByteStream, Doubts, StreamFormat

CHUNK = 1 << 16  # bytes: what a pipe holds on Linux


class RawAudio(Audio):
    """A WAV header overrules the stated format."""

    def __init__(
        self, chunks: Callable[[], Iterator[bytes]], stated: StreamFormat, label: str, notes: Notes
    ) -> None:
        super().__init__(label, notes)
        self._chunks, self._stated = chunks, stated
        # The first reading is kept, since a pipe has only one.
        self._begun: Iterator[Signal] | None = self._begin()

    def _begin(self) -> Iterator[Signal]:
        stream = ByteStream(self._stated)
        sounds = map(stream, self._chunks())
        if (first := next((sound for sound in sounds if sound.size), None)) is None:
            raise InputError(f"{self.label} is empty")
        self.rate, self.channels = stream.format.rate, stream.format.channels
        self._format = stream.format
        return chain([first], sounds)

    def pieces(self) -> Generator[Piece, None, None]:
        sounds, self._begun = self._begun or self._begin(), None
        doubts = Doubts(self._format)
        for sound in sounds:
            for doubt in doubts(sound, 0):
                self.notes.add(f"{self.label}: {doubt}")
            yield from in_blocks(sound, self.rate)
