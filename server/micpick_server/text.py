"""Text files as people's editors save them."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from micpick_server.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP_MARK = b"\x1f\x8b"
_MOST_UNZIPPED = 256 << 20


def read_text(path: Path) -> str:
    """UTF-8, or what a byte-order mark says, with any line endings. A code page is not guessed."""
    try:
        data = _unzipped(path)
        text = data.decode(
            next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
        )
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8; save the file as UTF-8") from error
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _unzipped(path: Path) -> bytes:
    if (data := path.read_bytes()).startswith(_GZIP_MARK):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(_MOST_UNZIPPED + 1)
        if len(data) > _MOST_UNZIPPED:
            raise InputError(f"{path} holds more than {_MOST_UNZIPPED >> 20} MB of text")
    return data
