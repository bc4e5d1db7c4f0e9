"""A pronouncing dictionary in CMU's format, kept as its text: a `dict` would take 17 MB more."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np


class Dictionary(Mapping[str, str]):
    """A word's pronunciations, between bars. The file has `word PHONES`, then `word(2) PHONES`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._text = b"\n".join([*sorted(path.read_bytes().splitlines()), b""])
        ends = np.flatnonzero(np.frombuffer(self._text, np.uint8) == ord("\n"))
        self._starts = memoryview(np.append(0, ends + 1).astype(np.int32).tobytes()).cast("i")

    def __getitem__(self, word: str) -> str:
        spelled = word.encode(errors="replace")
        usual = [] if " " in word or "(" in word else [*self._phones_after(spelled + b" ")]
        if not usual:
            raise KeyError(word)
        return "|".join([*usual, *self._phones_after(spelled + b"(")])

    def __iter__(self) -> Iterator[str]:
        return iter(self.usual())

    def __len__(self) -> int:
        return len(self.usual())

    def usual(self) -> dict[str, str]:
        """Each word's first pronunciation, in the file's order."""
        lines = (line.partition(" ") for line in self._path.read_text("utf-8").splitlines())
        return {word: phones.rstrip() for word, _, phones in lines if "(" not in word}

    def _phones_after(self, prefix: bytes) -> Iterator[str]:
        text, starts, size = self._text, self._starts, len(prefix)
        line = bisect_left(starts, prefix, hi=len(starts) - 1, key=lambda at: text[at : at + size])
        while text.startswith(prefix, starts[line]):
            yield text[starts[line] : starts[line + 1]].partition(b" ")[2].decode().rstrip()
            line += 1
