"""The lengths in headers. A recorder writes them last, so if stopped it leaves them wrong."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

from micpick_server.sources.media.patched import Patches, ReadAt, reader

Order = Literal["little", "big"]

_MOST_CHUNKS = 1000  # real files have a handful; a damaged one must not be walked to its end
_TAGS = (b"ID3", b"TAG", b"APETAGEX")
_PLAIN_CAF = (b"lpcm", b"ulaw", b"alaw", b"ima4")
# A writer that cannot go back gives no length, or one just under a limit of the field:
# sox 0x7F000000 or 0x7FFFF000, GStreamer 0x7FFF0000, arecord 0x80000000, FFmpeg all ones.
_NO_LENGTH = (range(33), range(0x7E000000, 0x80000100), range(0xFF000000, 1 << 32))
_NO_LONG_LENGTH = 1 << 62  # the same in a field of 64 bits
_TRAILER = re.compile(rb"LIST|cue |id3 |ID3 |caff|riff|RIFF|RF64|FORM")
LONGEST_TRAILER = 1 << 16  # bytes searched for tags. A longer trailer is read as samples


@dataclass(frozen=True)
class _Chunks:
    """How a family of files is divided.

    Attributes:
        counted: A chunk's size includes its header.
        lead: The bytes before the first sample, in the chunk of `samples`.
    """

    first: int
    order: Order
    samples: bytes = b"data"
    name_width: int = 4
    size_width: int = 4
    align: int = 2
    counted: bool = False
    lead: int = 0

    @property
    def header(self) -> int:
        return self.name_width + self.size_width

    def size(self, header: bytes) -> int:
        stated = int.from_bytes(header[self.name_width : self.header], self.order)
        return max(stated - self.header * self.counted, 0)

    def walk(self, read: ReadAt) -> Iterator[tuple[bytes, int, int]]:
        """Each chunk's name, and the offset and size of its content."""
        at = self.first
        while len(header := read(at, self.header)) == self.header:
            yield header[:4], at + self.header, (size := self.size(header))
            at += self.header + size + -size % self.align


_RIFF = _Chunks(12, "little")
_FAMILIES = {
    b"RIFF": _RIFF,
    b"RF64": _RIFF,
    b"BW64": _RIFF,
    b"RIFX": _Chunks(12, "big"),
    b"riff": _Chunks(40, "little", name_width=16, size_width=8, align=8, counted=True),
    b"FORM": _Chunks(12, "big", b"SSND", lead=8),
    b"caff": _Chunks(8, "big", size_width=8, align=1, lead=4),
}
_AU = _Chunks(0, "big", align=1)


@dataclass(frozen=True)
class Samples:
    """Where a header says that they are.

    Attributes:
        fields: The offset and width of each length, and the offset that it counts from.
        described: All that a decoder must know stands before them.
    """

    start: int
    end: int
    chunks: _Chunks
    fields: tuple[tuple[int, int, int], ...]
    described: bool = True

    @property
    def stated(self) -> bool:
        """Whether `end` is meant, and does not stand for "unknown"."""
        size = self.end - self.start
        return size < _NO_LONG_LENGTH and not any(size in sizes for sizes in _NO_LENGTH)

    def trailer_in(self, tail: bytes) -> int:
        """How many of a file's last bytes are tags, or the header that its writer meant to mend."""
        for match in _TRAILER.finditer(tail):
            rest = tail[match.start() :]
            again = samples_in(reader(rest))
            chunks = replace(self.chunks, first=0).walk(reader(rest))
            ends = [start + size + size % 2 for _, start, size in islice(chunks, _MOST_CHUNKS)]
            if (again and len(rest) == again.start + again.chunks.lead) or len(rest) in ends:
                return len(rest)
        return 0

    def up_to(self, end: int) -> Patches:
        """What makes the header say that they end there."""
        return Patches(
            {
                at: min(end - since, 256**width - 1).to_bytes(width, self.chunks.order)
                for at, width, since in self.fields
            }
        )

    def go_on(self, after: bytes, left: int) -> bool:
        """Whether `after`, the first 32 of the `left` bytes beyond `end`, are more samples."""
        for padding in {0, -(self.end - self.start) % self.chunks.align}:
            header = after[padding:]
            named = all(32 <= letter < 127 for letter in header[:4]) and header[:4] not in _FAMILIES
            if (
                len(header) < self.chunks.header
                or header.startswith(_TAGS)
                or (named and self.chunks.size(header) <= left)
            ):
                return False
        return True


def samples_in(read: ReadAt) -> Samples | None:
    """Of WAV, RF64, W64, AIFF, CAF and AU; None for any other file."""
    if (magic := read(0, 4)) == b".snd":
        start, size = (int.from_bytes(read(at, 4), "big") for at in (4, 8))
        return Samples(start, start + size, _AU, ((8, 4, start),))
    if (chunks := _FAMILIES.get(magic)) is None or read(8, 3) == b"AVI":
        return None
    before: dict[bytes, int] = {}
    for name, start, size in islice(chunks.walk(read), _MOST_CHUNKS):
        if name != chunks.samples:
            before[name] = start
            continue
        width, described = chunks.size_width, True
        fields = [(start - width, width, start - chunks.header * chunks.counted)]
        if magic == b"caff":
            codec = read(before.get(b"desc", 0) + 8, 4)
            described = codec in _PLAIN_CAF or b"pakt" in before
        elif (large := before.get(b"ds64")) is not None:
            size = int.from_bytes(read(large + 8, 8), "little")
            fields = [(large, 8, 8), (large + 8, 8, start)]
        else:
            fields.append((chunks.name_width, width, chunks.header * (not chunks.counted)))
            described = bool(before.keys() & {b"fmt ", b"COMM"})
        return Samples(start, start + size, chunks, tuple(fields), described)
    return None


def false_start(read: ReadAt) -> int:
    """The length of a header that is at once written again, as by libsndfile into a pipe."""
    if (samples := samples_in(read)) is None or samples.stated:
        return 0
    return at if read(at := samples.start + samples.chunks.lead, 4) == read(0, 4) else 0


def without_padding(head: bytes) -> bytes:
    """The start of a CAF file. In a pipe FFmpeg cannot pass over its `free` chunks."""
    chunks = _FAMILIES[b"caff"]
    for name, start, size in chunks.walk(reader(head)):
        if name == b"free":
            return head[: start - chunks.header] + head[start + size :]
        if name == chunks.samples:
            break
    return head


def is_unfinished_avi(read: ReadAt) -> bool:
    """Its header says that it has no chunks, and lacks the rate by which they are timed."""
    if read(0, 4) + read(8, 4) != b"RIFFAVI ":
        return False
    lists = islice(_RIFF.walk(read), _MOST_CHUNKS)
    return next((size <= 4 for _, start, size in lists if read(start, 4) == b"movi"), False)


def index_comes_last(read: ReadAt) -> bool:
    """Whether this is an MP4 file whose samples come before the table that says where they are."""
    at = 0
    while (name := read(at + 4, 4)) in (b"ftyp", b"free", b"skip", b"wide", b"uuid"):
        at += max(int.from_bytes(read(at, 4), "big"), 8)
    return name == b"mdat"
