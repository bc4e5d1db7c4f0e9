"""The audio in a pipe. A thread reads it, so that text can come out while the pipe is quiet."""

import threading
from collections import defaultdict, deque
from collections.abc import Generator, Iterator
from contextlib import suppress
from queue import Empty, Queue

from micpick_server.sources.media.audio import Audio, Piece
from micpick_server.sources.media.pipe import Pipe

_PIECES_AHEAD = 64  # keeps the decoder busy, yet a fast writer cannot fill memory
_NUDGE_S = 0.2  # how late finished text and Ctrl-C may be noticed while the pipe is quiet

ended = threading.Event()
"""Once set, pipes end with what has been read of them."""


class Dealer:
    """Deals the pieces of one pass to the streams that they belong to."""

    def __init__(self, pieces: Iterator[tuple[int, Piece]]) -> None:
        self._queue: Queue[tuple[int, Piece] | Exception | None] = Queue(_PIECES_AHEAD)
        self._dealt: dict[int, deque[Piece]] = defaultdict(deque)
        self._over = False
        threading.Thread(target=self._read, args=[pieces], daemon=True).start()

    def _read(self, pieces: Iterator[tuple[int, Piece]]) -> None:
        try:
            for piece in pieces:
                self._queue.put(piece)
        except Exception as error:
            self._queue.put(error)
        self._queue.put(None)

    def pieces(self, number: int) -> Iterator[Piece | None]:
        """None whenever it has waited a little in vain."""
        while (own := self._dealt[number]) or not self._over:
            if own:
                yield own.popleft()
                continue
            with suppress(Empty):
                if isinstance(item := self._queue.get(timeout=_NUDGE_S), Exception):
                    raise item
                if item is not None:
                    self._dealt[item[0]].append(item[1])
                self._over = item is None or (ended.is_set() and self._queue.empty())
                continue
            self._over = ended.is_set()
            yield None


class PipedAudio(Audio):
    def __init__(self, pipe: Pipe, dealer: Dealer, number: int, shape: tuple[int, int]) -> None:
        super().__init__(pipe.label, pipe.notes)
        self._pipe, self._dealer, self._number = pipe, dealer, number
        self.clock, (self.rate, self.channels) = pipe, shape

    @property
    def piped(self) -> bool:
        return True

    @property
    def live(self) -> bool:
        return self._pipe.live

    def pieces(self) -> Generator[Piece, None, None]:
        for piece in self._dealer.pieces(self._number):
            yield self.silence(0) if piece is None else piece
