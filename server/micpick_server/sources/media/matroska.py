"""Damage in Matroska and WebM, where FFmpeg gives up the rest of a cluster: up to half a minute."""

import re
from mmap import mmap

from micpick_server.sources.media.patched import Patches

MAGIC = b"\x1aE\xdf\xa3"
_SEGMENT, _CLUSTER, _VOID = b"\x18S\x80g", b"\x1fC\xb6u", b"\xec"
_SIMPLE_BLOCK, _BLOCK_GROUP, _BLOCK = b"\xa3", b"\xa0", b"\xa1"
# A timestamp, a position, the size before, a checksum, the list of silent tracks.
_NUMBERS = (b"\xe7", b"\xa7", b"\xab", b"\xbf", b"XT")
# What ends a cluster that has no size (RFC 9559, 5.1): another, the cues, tags, an index,
# chapters, attachments, the information, the tracks, or the next file of a stream.
_TOP_LEVEL = (
    *(_CLUSTER, b"\x1cS\xbbk", b"\x12T\xc3g", b"\x11M\x9bt", b"\x10C\xa7p"),
    *(b"\x19A\xa4i", b"\x15I\xa9f", b"\x16T\xaek", MAGIC),
)
_CANDIDATE = re.compile(rb"[\xa0\xa3]|" + re.escape(_CLUSTER))
_SHORTEST_VOID = 9  # bytes: the element's ID, and a size of eight
_BLOCKS_TO_BELIEVE = 3  # in a row. Compressed sound may look like one by chance
_LARGEST_BLOCK = 1 << 26  # beyond any video frame, so a larger size is damage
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
                    after - at > _LARGEST_SOUND and not _leads_on(data, at, end, stopped=True)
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
    if at >= len(data) or (size_at := at + min(9 - data[at].bit_length(), 4)) >= len(data):
        return None
    width = min(9 - data[size_at].bit_length(), 8)
    unknown = (1 << 7 * width) - 1
    size = int.from_bytes(data[size_at : size_at + width]) & unknown
    return data[at:size_at], size_at + width, None if size == unknown else size


def _is_top_level(data: mmap, at: int) -> bool:
    return data[at : at + 4] in _TOP_LEVEL


def _after_child(data: mmap, at: int, end: int) -> int | None:
    """None if no child of a cluster stands there."""
    name, start, size = _element(data, at) or (b"", 0, None)
    if size is None or start + size > end or not size <= _LARGEST_BLOCK:
        return None
    if name == _SIMPLE_BLOCK:
        sound = _is_block(data, start, size)
    elif name == _BLOCK_GROUP:
        sound = _is_group(data, start, start + size)
    else:
        sound = name == _VOID or (name in _NUMBERS and size <= 8)
    return start + size if sound else None


def _is_block(data: mmap, start: int, size: int) -> bool:
    return size >= 4 and data[start] > 0x80  # a track's number


def _is_group(data: mmap, at: int, end: int) -> bool:
    """Its children fill it, and one is a block. Each writer has its own order."""
    blocks = 0
    while at < end:
        name, start, size = _element(data, at) or (b"", 0, None)
        if size is None or (at := start + size) > end:
            return False
        blocks += name == _BLOCK and _is_block(data, start, size)
    return blocks == 1


def _leads_on(data: mmap, at: int, end: int, stopped: bool = False) -> bool:
    """Whether several children follow one another from there, or the cluster ends well.

    Args:
        stopped: The file may also end within one of those that follow.
    """
    for passed in range(_BLOCKS_TO_BELIEVE):
        if at == end or _is_top_level(data, at):
            break
        if (after := _after_child(data, at, end)) is None:
            return stopped and passed > 0 and _is_cut_off(data, at, end)
        at = after
    return True


def _is_cut_off(data: mmap, at: int, end: int) -> bool:
    """The block that its recorder was writing when it was stopped."""
    name, start, size = _element(data, at) or (_SIMPLE_BLOCK, end, 1)
    cut = size is not None and end == len(data) < start + size <= end + _LARGEST_BLOCK
    return cut and name in (_SIMPLE_BLOCK, _BLOCK_GROUP)


def _resumed(data: mmap, since: int, end: int) -> int:
    starts = (match.start() for match in _CANDIDATE.finditer(data, since, end))
    return next((at for at in starts if _leads_on(data, at, end)), end)
