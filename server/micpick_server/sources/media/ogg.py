"""Damage in Ogg, where FFmpeg gives up a page whose checksum is wrong: a second of sound."""

import zlib
from mmap import mmap

from micpick_server.sources.media.patched import Patches

MAGIC = b"OggS"
_CHECKSUM_AT, _SIZES_AT = 22, 27  # in a page's header (RFC 3533, section 6)
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def repairs(data: mmap) -> Patches:
    """A page that still has its right size gets the checksum of what it now holds."""
    patches, at = {}, 0
    while 0 <= at <= len(data) - _SIZES_AT:
        body = at + _SIZES_AT + data[at + _SIZES_AT - 1]
        end, field = body + sum(data[at + _SIZES_AT : body]), at + _CHECKSUM_AT
        if end != len(data) and data[end : end + 4] != MAGIC:
            at = data.find(MAGIC, at + 1)
            continue
        checksum = _checksum(data[at:field] + bytes(4) + data[field + 4 : end])
        if checksum != data[field : field + 4]:
            patches[field] = checksum
        at = end
    return Patches(patches)


def _checksum(page: bytes) -> bytes:
    """It is zlib's with the bits in the other order, and not inverted."""
    mirrored = zlib.crc32(page.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return mirrored.to_bytes(4, "big").translate(_MIRRORED)
