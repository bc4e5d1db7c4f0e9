"""Text files as people's editors save them."""

import codecs
import gzip
import io
import logging
import re
import zlib
from functools import cache
from pathlib import Path

from micpick_server.errors import InputError

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP_MARK = b"\x1f\x8b"
_MOST_UNZIPPED = 256 << 20  # a small gzip file may unpack to more than memory holds
_NAMED_LINES = 5  # enough to find the fault, in a message that stays one line
_FOREIGN = re.compile("[\udc80-\udcff]")
# Files that were joined have a mark at the start of each; text from a terminal has colour codes.
_UNSEEN = re.compile("\ufeff|\x1b\\[[0-9;]*m")


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or Windows-1252, with any line endings."""
    try:
        data = _unzipped(path)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    try:
        text = data.decode(wide) if (wide := _wide_encoding(data)) else _narrow(data, path)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} starts as {error.encoding.upper()}, but is not that at byte {error.start}; "
            "save the file as UTF-8"
        ) from error
    if "\0" in (text := text.rstrip("\x1a\0")):
        raise InputError(f"{path} is not text, or mixes encodings; save the file as UTF-8")
    return _UNSEEN.sub("", re.sub(r"\r+\n|\r", "\n", text))


def _wide_encoding(data: bytes) -> str | None:
    """With no mark, by the zeros: in UTF-16 each space, digit and line end has one."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    head = data[:4096].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= 4 * min(even, odd) or max(even, odd) < len(head) / 100:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _narrow(data: bytes, path: Path) -> str:
    """A byte at a time, since an editor may have added to what another one saved."""
    text = data.decode(errors="surrogateescape")
    foreign = [n for n, line in enumerate(re.split(r"\r*\n|\r", text), 1) if _FOREIGN.search(line)]
    if foreign and "\0" not in text:
        _warn(path, tuple(foreign))
    return _FOREIGN.sub(
        lambda byte: byte[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
    )


@cache
def _warn(path: Path, lines: tuple[int, ...]) -> None:
    log.warning(
        "%s, line%s %s%s: not UTF-8, so read as Windows-1252; if that is wrong, save it as UTF-8",
        path,
        "s" * (len(lines) > 1),
        ", ".join(map(str, lines[:_NAMED_LINES])),
        f" and {len(lines) - _NAMED_LINES} more" * (len(lines) > _NAMED_LINES),
    )


def _unzipped(path: Path) -> bytes:
    if (data := path.read_bytes()).startswith(_GZIP_MARK):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(_MOST_UNZIPPED + 1)
        if len(data) > _MOST_UNZIPPED:
            raise InputError(f"{path} holds more than {_MOST_UNZIPPED >> 20} MB of text")
    return data
