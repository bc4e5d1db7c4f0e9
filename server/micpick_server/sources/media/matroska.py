"""Damage in Matroska and WebM, where FFmpeg gives up the rest of a cluster: up to half a minute."""

import re
from mmap import mmap

from micpick_server.sources.media.patched import Patches

MAGIC = b"\x1aE\xdf\xa3"
_SEGMENT, _CLUSTER, _VOID = b"\x18S\x80g", b"\x1fC\xb6u", b"\xec"
_SIMPLE_BLOCK, _BLOCK_GROUP, _BLOCK = b"\xa3", b"\xa0", b"\xa1"
# A timestamp, a position, the size before, a checksum.
_NUMBERS = (b"\xe7", b"\xa7", b"\xab", b"\xbf")
_CANDIDATE = re.compile(rb"[\xa0\xa3]|" + re.escape(_CLUSTER))
_SHORTEST_VOID = 9
_BLOCKS_TO_BELIEVE = 3
_LARGEST_BLOCK = 1 << 26
_LARGEST_SOUND = 2048  # a longer block may be a damaged size, which would swallow sound ones


def repairs(data: mmap) -> Patches:
    """Each damaged part of a cluster is declared void, up to the next sound block."""
    patches, at = {}, 0
    while element := _element(data, at):
        name, start, size = element
        if name == _CLUSTER:
            at, end = start, len(data) if size is None else min(start + size, len(data))
            while at < end and not _is_top_level(data, at):
                if (after := _after_child(data, at, end)) is None or (
                    after - at > _LARGEST_SOUND and not _leads_on(data, at, end)
                ):
                    after = _resumed(data, at + _SHORTEST_VOID, end)
                    if at + _SHORTEST_VOID <= after < len(data):
                        patches[at] = _VOID + (1 << 56 | after - at - _SHORTEST_VOID).to_bytes(8)
                at = after
        elif name == _SEGMENT:
            at = start
        elif len(name) == 4 or name == _VOID:
            at = start + (size or 0)
        elif (at := data.find(_CLUSTER, at + 1)) < 0:
            break
    return Patches(patches)


def _element(data: mmap, at: int) -> tuple[bytes, int, int | None] | None:
    """Its name, and the offset and size of its content. A live recorder gives no size."""
    if at + 12 > len(data):
        return None
    size_at = at + min(9 - data[at].bit_length(), 4)
    width = min(9 - data[size_at].bit_length(), 8)
    unknown = (1 << 7 * width) - 1
    size = int.from_bytes(data[size_at : size_at + width]) & unknown
    return data[at:size_at], size_at + width, None if size == unknown else size


def _is_top_level(data: mmap, at: int) -> bool:
    """A cluster, or the cues or tags after the last."""
    return data[at : at + 4] in (_CLUSTER, b"\x1cS\xbbk", b"\x12T\xc3g")


def _after_child(data: mmap, at: int, end: int) -> int | None:
    """None if no child of a cluster stands there."""
    name, start, size = _element(data, at) or (b"", 0, None)
    if size is None or start + size > end or not size <= _LARGEST_BLOCK:
        return None
    if name == _SIMPLE_BLOCK:
        sound = size >= 4 and 0x81 <= data[start] <= 0xC0  # a track's number
    else:
        sound = name in (_VOID, _BLOCK_GROUP) or (name in _NUMBERS and size <= 8)
        sound &= name != _BLOCK_GROUP or data[start : start + 1] == _BLOCK
    return start + size if sound else None


def _leads_on(data: mmap, at: int, end: int) -> bool:
    """Whether several children follow one another from there, or the cluster ends well."""
    for _ in range(_BLOCKS_TO_BELIEVE):
        if at == end or _is_top_level(data, at):
            break
        if (after := _after_child(data, at, end)) is None:
            return False
        at = after
    return True


def _resumed(data: mmap, since: int, end: int) -> int:
    starts = (match.start() for match in _CANDIDATE.finditer(data, since, end))
    return next((at for at in starts if _leads_on(data, at, end)), end)
