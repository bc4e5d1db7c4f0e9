"""A live room's output stream, for subscribers who each want it at some rate."""

from collections.abc import Iterator
from contextlib import contextmanager

from micpick_dsp.pcm import to_s16le
from micpick_dsp.types import RATE
from micpick_server.engine.output import OnAir
from micpick_server.errors import LimitError
from micpick_server.service.broadcast import Broadcast, Subscription

MOST_RATES = 4  # in a room at once, since each is rendered by itself


class OutputStreams:
    def __init__(self, backlog: int) -> None:
        self._backlog, self._closed = backlog, ""
        self._by_rate: dict[int, Broadcast[bytes]] = {}

    def __len__(self) -> int:
        return sum(map(len, self._by_rate.values()))

    @property
    def rates(self) -> set[int]:
        return {rate for rate, subscribers in self._by_rate.items() if subscribers}

    @contextmanager
    def subscribe(self, rate: int) -> Iterator[Subscription[bytes]]:
        """To mono s16le."""
        self._by_rate = {each: self._by_rate[each] for each in self.rates}
        if rate != RATE and len(others := self.rates - {RATE, rate}) >= MOST_RATES - 1:
            taken = ", ".join(map(str, sorted({RATE, *others})))
            raise LimitError(f"a room gives {MOST_RATES} rates at a time; ask for one of {taken}")
        new: Broadcast[bytes] = Broadcast(self._backlog, "read the stream as it comes")
        if self._closed:
            new.close(self._closed)
        with self._by_rate.setdefault(rate, new).subscribe() as subscription:
            yield subscription

    def send(self, piece: OnAir) -> None:
        if subscribers := self._by_rate.get(piece.rate):
            subscribers.send(to_s16le(piece.audio))

    def close(self, reason: str) -> None:
        self._closed = reason
        for subscribers in self._by_rate.values():
            subscribers.close(reason)
