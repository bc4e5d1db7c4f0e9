"""When a file says that it was recorded."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from micpick_server.errors import InputError

_EARLIEST_YEAR = 2001  # a recorder whose clock was never set says 1904, 1970 or 2000


def started_at(paths: Sequence[Path], seconds: float, ended: datetime | None = None) -> datetime:
    """Of files of that length: by their tags, or else by when they `ended` or were last written."""
    if dates := [*filter(None, map(_tagged, filter(Path.is_file, paths)))]:
        return min(dates)
    ended = ended or datetime.fromtimestamp(max(map(_written, paths)), UTC)
    return ended - timedelta(seconds=seconds)


def _written(path: Path) -> float:
    return path.stat().st_mtime if path.is_file() else datetime.now(UTC).timestamp()


def _tagged(path: Path) -> datetime | None:
    """From the tags of MP4, Matroska, Broadcast WAV and the like. With no zone, it is local."""
    from micpick_server.sources.media.container import opened

    try:
        with path.open("rb") as file, opened(file, "") as container:
            tags = container.streams.audio[0].metadata | container.metadata
    except (InputError, OSError):
        return None
    tags = {key.lower(): value.strip() for key, value in tags.items()}
    date, time = tags.get("date", ""), tags.get("creation_time", "")
    # Broadcast WAV has the two apart, with any sign between their figures.
    apart = f"{date[:4]}-{date[5:7]}-{date[8:10]}T{time[:2]}:{time[3:5]}:{time[6:8]}"
    for text in (tags.get("com.apple.quicktime.creationdate", ""), time, apart, date):
        with suppress(ValueError, OverflowError, OSError):
            found = datetime.fromisoformat(text).astimezone(UTC)
            if found.year >= _EARLIEST_YEAR and found < datetime.now(UTC) + timedelta(days=1):
                return found
    return None
