"""From what the user names, files or a pipe, to the streams of sound in it."""

import atexit
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from micpick_server.config.room_settings import AUTO
from micpick_server.errors import InputError
from micpick_server.sources.files import AudioFile, check_file
from micpick_server.sources.media.audio import Audio, NoSoundError, Notes, Piece
from micpick_server.sources.media.choice import chosen_streams
from micpick_server.sources.media.pipe import Pipe
from micpick_server.sources.media.piped import Dealer, PipedAudio
from micpick_server.sources.media.raw import CHUNK, RawAudio
from micpick_server.sources.media.sequence import joined
from micpick_server.sources.stream import StreamFormat

STANDARD_INPUT = Path("-")


@dataclass(frozen=True)
class InputOptions:
    """Attributes:
    sequence: The files are the parts of one take.
    streams: From `parse_streams`.
    english: Of streams in several languages, an English one is best.
    raw: The files have no header, and hold this.
    silent_tracks: A file with no samples is left out, as long as another has some.
    """

    sequence: bool = False
    streams: str = AUTO
    english: bool = True
    raw: StreamFormat | None = None
    silent_tracks: bool = False


def is_pipe(path: Path) -> bool:
    return path == STANDARD_INPUT or path.is_fifo()


def label_of(path: Path) -> str:
    return "stdin" if path == STANDARD_INPUT else str(path)


def open_audio(
    paths: Sequence[Path], reading: InputOptions, labels: Sequence[str] | None = None
) -> list[Audio]:
    """One for each device. They share their `notes`."""
    if list(paths).count(STANDARD_INPUT) > 1:
        raise InputError("`-` stands for standard input, which can be read only once")
    notes, files = Notes(), list[Sequence[Audio]]()
    for path, label in zip(paths, labels or map(label_of, paths), strict=True):
        if is_pipe(path):
            pipe = Pipe(_descriptor(path), label, notes)
            # Several files are compared before they are played, so each is read twice.
            if len(paths) == 1 and (streams := _as_it_comes(pipe, reading)):
                return streams
            path = _kept(pipe)
        try:
            files.append(_streams(path, label, notes, reading, reading.sequence and bool(files)))
        except NoSoundError:
            if not reading.silent_tracks or (path == paths[-1] and not files):
                raise
            notes.add(f"{label} has no samples, and is left out")
    return joined(files) if reading.sequence else [audio for file in files for audio in file]


def _streams(
    path: Path, label: str, notes: Notes, reading: InputOptions, follows: bool
) -> Sequence[Audio]:
    if reading.raw:
        check_file(path, label)
        return [RawAudio(partial(_chunks, path), reading.raw, label, notes)]
    return AudioFile(path, label, notes, reading.streams, reading.english, follows).streams


def _descriptor(path: Path) -> int:
    if path != STANDARD_INPUT:
        return os.open(path, os.O_RDONLY)
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("`-` reads audio from a pipe, but none leads to standard input")
    return sys.stdin.fileno()


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, CHUNK), b"")


def _kept(pipe: Pipe) -> Path:
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(prefix="micpick-"), True)
    try:
        with (path := Path(folder) / "piped").open("wb") as file:
            file.writelines(pipe.chunks())
    except OSError as error:
        raise InputError(
            f"cannot keep {pipe.label} in {Path(folder).parent}: {error.strerror}; "
            "set TMPDIR to a folder with more room"
        ) from error
    return path


def _as_it_comes(pipe: Pipe, reading: InputOptions) -> list[Audio]:
    """None of them, if it cannot be decoded before its end."""
    if not pipe.peek(0, 1):
        raise InputError(f"{pipe.label} is empty")
    if reading.raw:
        raw = RawAudio(pipe.chunks, reading.raw, pipe.label, pipe.notes)
        dealer = Dealer((0, piece) for piece in raw.pieces())
        return [PipedAudio(pipe, dealer, 0, (raw.rate, raw.channels))]
    if (probed_bytes := pipe.probed_bytes()) is None:
        return []
    from micpick_server.sources.media.container import decoded, opened, zero_s
    from micpick_server.sources.media.decoder import shape_of

    with ExitStack() as stack:
        container = stack.enter_context(opened(pipe, pipe.label, probed_bytes))
        chosen = chosen_streams(container, reading.streams, reading.english, pipe.label, pipe.notes)
        shapes = {number: shape_of(container.streams.audio[number]) for number in chosen}
        held = stack.pop_all()

    def pieces() -> Iterator[tuple[int, Piece]]:
        with held:
            yield from decoded(
                container, [*chosen], zero_s(container), True, pipe.label, pipe.notes
            )

    dealer, streams = Dealer(pieces()), list[Audio]()
    for number, name in chosen.items():
        streams.append(stream := PipedAudio(pipe, dealer, number, shapes[number]))
        stream.stream = name
    return streams
