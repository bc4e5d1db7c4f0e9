"""Samples whose header gives the wrong rate."""

from collections.abc import Generator

from micpick_server.sources.media.audio import Audio, Gap, Piece, in_blocks


class Relabelled(Audio):
    def __init__(self, audio: Audio, true_rate: int) -> None:
        super().__init__(audio.label, audio.notes)
        self._audio, self._stretch = audio, audio.rate / true_rate
        self.stream, self.clock, self.channels = audio.stream, audio.clock, audio.channels
        self.rate, self.seconds = true_rate, audio.seconds * self._stretch

    @property
    def piped(self) -> bool:
        return self._audio.piped

    @property
    def live(self) -> bool:
        return self._audio.live

    def pieces(self) -> Generator[Piece, None, None]:
        for piece in self._audio.pieces():
            if isinstance(piece, Gap):
                yield Gap(piece.seconds * self._stretch)
            else:
                yield from in_blocks(piece, self.rate) if piece.size else [piece]
