"""Tables of recordings and their transcripts, as editors and spreadsheets save them."""

import csv
import io
import unicodedata
from contextlib import suppress
from pathlib import Path

from micpick_models.corpus import Recording
from micpick_models.errors import CorpusError
from micpick_server.choices import folded, suggestion
from micpick_server.text_files import read_text

_COLUMNS = ("path", "text")
_SEPARATORS = "\t,;|"
_MOST_TITLE_LINES = 10  # a spreadsheet may have a title above its header, but hardly a longer one
_Rows = list[tuple[int, list[str]]]
"""The number of each one's line, and its cells."""


def read_manifest(manifest: Path) -> list[Recording]:
    """Rows with the columns `path`, relative to the file, and `text`."""
    lines = [line * (not line.startswith("```")) for line in read_text(manifest).split("\n")]
    first, separator, names = _header(manifest, lines)
    # Between tabs a quotation mark is mostly part of the text, and may have no partner.
    try:
        return _recordings(manifest, names, _rows(manifest, lines, first + 1, separator))
    except CorpusError:
        if separator == "\t":
            with suppress(CorpusError):
                return _recordings(manifest, names, _quoted_rows(manifest, lines, first + 1, "\t"))
        raise


def _recordings(manifest: Path, names: list[str], rows: _Rows) -> list[Recording]:
    at_path, at_text = (names.index(column) for column in _COLUMNS)
    recordings = []
    for number, cells in rows:
        if not any(cells) or [*map(folded, cells)] == names:
            continue
        if any(cells[len(names) :]):
            raise CorpusError(
                f"{manifest}, line {number}, has more cells than the header; "
                "put a text that has the separator in it between double quotes"
            )
        cells += [""] * len(names)
        text = " ".join(cells[at_text].replace("\u2019", "'").split())
        recordings.append(Recording(_file(manifest, number, cells[at_path]), text))
    if not recordings:
        raise CorpusError(f"{manifest} lists no recordings")
    return recordings


def _header(manifest: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """Its line, what parts its cells, and their names. A title may stand above it."""
    seen: list[str] = []
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for separator in _SEPARATORS:
            names = [folded(cell.strip().strip("\"'#")) for cell in line.split(separator)]
            if twice := [column for column in _COLUMNS if names.count(column) > 1]:
                raise CorpusError(f"{manifest}, line {number + 1}, has two columns {twice[0]!r}")
            if {*_COLUMNS} <= {*names}:
                return number, separator, names
            seen += names
    hints = [
        f"; {n!r}{hint}" for n in seen if n not in _COLUMNS and (hint := suggestion(n, _COLUMNS))
    ]
    raise CorpusError(
        f"{manifest}: line 1 must name tab-separated columns path and text{''.join(hints[:1])}"
    )


def _rows(manifest: Path, lines: list[str], first: int, separator: str) -> _Rows:
    if separator != "\t":
        return _quoted_rows(manifest, lines, first, separator)
    return [
        (number, [_unquoted(cell.strip()) for cell in line.split("\t")])
        for number, line in enumerate(lines[first:], first + 1)
    ]


def _quoted_rows(manifest: Path, lines: list[str], first: int, separator: str) -> _Rows:
    text = io.StringIO("\n".join(lines[first:]))
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return [(first + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise CorpusError(f"{manifest}, line {first + reader.line_num}: {error}") from error


def _unquoted(cell: str) -> str:
    inner = cell[1:-1]
    quoted = len(cell) > 1 and cell[0] == cell[-1] == '"' and '"' not in inner.replace('""', "")
    return inner.replace('""', '"').strip() if quoted else cell


def _file(manifest: Path, number: int, typed: str) -> Path:
    slashed = typed.replace("\\", "/")
    for name in (typed, slashed, *(unicodedata.normalize(f, slashed) for f in ("NFC", "NFD"))):
        if (path := manifest.parent / name).is_file():
            return path
    if path.parent.is_dir():
        alike = [each for each in path.parent.iterdir() if folded(each.name) == folded(path.name)]
        if len(alike) == 1 and alike[0].is_file():
            return alike[0]
    raise CorpusError(
        f"{manifest}, line {number}, lists {manifest.parent / typed}, which is not a file"
    )
