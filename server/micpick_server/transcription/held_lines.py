"""Lines that wait for their revision and their speaker, which may take a whole recording."""

import heapq
import pickle
import zlib
from collections.abc import Iterator
from itertools import count

from micpick_client.schemas import Utterance


class HeldLines:
    """They come as they end, and a transcript lists them as they start.

    Each is kept packed. As objects they take over ten times the memory, and a day has thousands.
    """

    def __init__(self) -> None:
        self._order: list[tuple[float, int, str]] = []
        self._packed: dict[str, bytes] = {}
        self._numbers = count()

    def __getitem__(self, name: str) -> Utterance:
        line: Utterance = pickle.loads(zlib.decompress(self._packed[name]))
        return line

    def put(self, line: Utterance) -> None:
        """One that it holds already keeps its place."""
        if line.id not in self._packed:
            heapq.heappush(self._order, (line.start, next(self._numbers), line.id))
        self._packed[line.id] = zlib.compress(pickle.dumps(line))

    def release(self, before_s: float) -> Iterator[Utterance]:
        """Those that start before a time, once none is to come that does."""
        while self._order and self._order[0][0] < before_s:
            line = self[heapq.heappop(self._order)[2]]
            del self._packed[line.id]
            yield line
