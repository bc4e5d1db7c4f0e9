"""Bytes that can be read only once, and that may be a recording in progress."""

import os
import time
from collections.abc import Iterator

from micpick_server.sources.media.audio import Notes
from micpick_server.sources.media.headers import (
    LONGEST_TRAILER,
    Samples,
    false_start,
    index_comes_last,
    is_unfinished_avi,
    samples_in,
    without_padding,
)
from micpick_server.sources.media.patched import Patches
from micpick_server.sources.media.raw import CHUNK

_LONGEST_HEAD = 1 << 24  # held in memory to find the format: enough for tags with cover art
_NO_END = 1 << 44  # a length that no stream reaches, so that FFmpeg reads on to the end
_PROBED_BYTES = 1 << 15  # enough to tell a format. A live pipe's first text waits for them
_LIVE_AFTER_S = 1.0  # of waiting in all. With less, a file through a busy pipe would seem live


class Pipe:
    """A header's length is not believed: what stands at the stated end decides."""

    def __init__(self, descriptor: int, label: str, notes: Notes) -> None:
        self.label, self.notes, self._descriptor = label, notes, descriptor
        self._ahead, self._at = b"", 0
        self._samples: Samples | None = None
        self._patches = Patches({})
        self._waited_s, self._waiting_since = 0.0, float("inf")

    @property
    def live(self) -> bool:
        """We have had to wait for its writer."""
        return self._waited_s + max(time.monotonic() - self._waiting_since, 0) > _LIVE_AFTER_S

    def peek(self, offset: int, size: int) -> bytes:
        """From `offset` bytes beyond what has been read."""
        while len(self._ahead) < offset + size <= _LONGEST_HEAD and (more := self._more()):
            self._ahead += more
        return self._ahead[offset : offset + size]

    def _more(self) -> bytes:
        self._waiting_since = time.monotonic() if self._at else float("inf")
        # Not through a buffered file, whose lock a waiting thread would hold at the exit.
        data = os.read(self._descriptor, CHUNK)
        self._waited_s += max(time.monotonic() - self._waiting_since, 0)
        self._waiting_since = float("inf")
        return data

    def probed_bytes(self) -> int | None:
        """How much must be read to tell its format; None if all must, before any is decoded."""
        skipped = false_start(self.peek)
        self._ahead = self._ahead[skipped:]
        samples = samples_in(self.peek)
        if samples and not samples.described:
            return None
        if index_comes_last(self.peek) or is_unfinished_avi(self.peek):
            return None
        if self.peek(0, 4) == b"caff":
            self._ahead = without_padding(self._ahead)
        if samples := samples_in(self.peek):
            self._samples, self._patches = samples, samples.up_to(_NO_END)
        return _LONGEST_HEAD if self.peek(0, 3) == b"ID3" else _PROBED_BYTES

    def read(self, size: int) -> bytes:
        """As much as is there, up to `size`."""
        if (samples := self._samples) and self._at == samples.end:
            if not samples.go_on(self.peek(0, 32), _LONGEST_HEAD):
                while self._more():  # its writer would fail if we left early
                    pass
                return b""
            if samples.stated:
                self.notes.add(f"{self.label} goes on beyond the length in its header")
        elif samples and self._at < samples.end:
            size = min(size, samples.end - self._at)
        self.peek(0, 1)
        if samples and not samples.stated:
            self._drop_trailer(samples)
        data, self._ahead = self._ahead[:size], self._ahead[size:]
        self._at += len(data)
        return self._patches.over(data, self._at - len(data))

    def _drop_trailer(self, samples: Samples) -> None:
        """Only what looks like one is held back until more comes, or the end."""
        first = max(samples.start - self._at, 0)
        while size := samples.trailer_in(self._ahead[first:][-LONGEST_TRAILER:]):
            if not (more := self._more()):
                self._ahead = self._ahead[:-size]
                return
            self._ahead += more

    def chunks(self) -> Iterator[bytes]:
        while data := self.read(CHUNK):
            yield data
