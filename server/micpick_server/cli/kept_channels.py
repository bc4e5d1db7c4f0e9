"""All channels of a recording, in step and at its rate, in files until they are needed."""

import tempfile
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import soundfile

from micpick_dsp.types import Signal
from micpick_server.cli.outputs import SoundSink
from micpick_server.cli.writing import writing_to
from micpick_server.engine.output import OnAir
from micpick_server.engine.room import Room
from micpick_server.sources.media.audio import LONGEST_SILENCE_S

_ANY_RATE = 48_000  # for the files' headers, since FLAC cannot name every rate


class KeptChannels:
    """If the disk fills they are deleted, so that the transcript has room.

    Attributes:
        length: In samples. Gaps that the room has skipped are left out.
    """

    def __init__(self, folder: Path, room: Room, rate: int, warn: Callable[[str], None]) -> None:
        self.rate, self._room, self._warn, self._stack = rate, room, warn, ExitStack()
        with writing_to(f"to {folder}"):
            own = tempfile.TemporaryDirectory("", ".micpick-", folder)
        self._folder = Path(self._stack.enter_context(own))
        self._sinks: dict[str, SoundSink] = {}
        self._files: dict[str, soundfile.SoundFile] = {}
        self._due: deque[tuple[int, int]] = deque()
        self._gaps_s: list[tuple[float, float]] = []
        self._error: OSError | None = None
        self._end = self.length = 0

    @property
    def clocks_ppm(self) -> dict[str, float]:
        return {channel.name: channel.device.clock_ppm for channel in self._room.timeline.channels}

    def close(self) -> None:
        self._stack.close()

    def follow(self, piece: OnAir) -> None:
        """The output stream tells how far all channels have got."""
        if piece.rate == self.rate:
            self._due.append((piece.start, piece.start + len(piece.audio)))

    def keep(self, last: bool = False) -> None:
        """As far as the devices have been brought in step, or to the `last` sample."""
        while self._due and (last or self._due[0][1] <= self._room.judged_s * self.rate):
            start, stop = self._due.popleft()
            if not self._error:
                self._write(start, stop)

    def finish(self) -> None:
        """Raises OSError if they could not be kept."""
        self.keep(last=True)
        for sink in self._sinks.values():
            sink.close()
            self._error = self._error or sink.error
        if self._error:
            raise self._error

    def kept_s(self, at_s: float) -> float:
        """Where a time of the room's timeline is."""
        return at_s - sum(gap_s for end_s, gap_s in self._gaps_s if end_s <= at_s)

    def read(self, channel: str, start: int, stop: int) -> Signal:
        """Once they are finished."""
        audio, first = np.zeros(stop - start, np.float32), max(start, 0)
        if first < (last := min(stop, self.length)):
            if channel not in self._files:
                file = soundfile.SoundFile(self._sinks[channel].path)
                self._files[channel] = self._stack.enter_context(file)
            self._files[channel].seek(first)
            audio[first - start : last - start] = self._files[channel].read(last - first, "float32")
        return audio

    def _write(self, start: int, stop: int) -> None:
        if (gap_s := (start - self._end) / self.rate) > 1:
            self._gaps_s.append((start / self.rate, gap_s))
            self._warn(f"the stems leave out a gap of {round(gap_s)} s")
        # The silence before a skipped gap can no longer be read.
        skipped = self._room.now_s - stop / self.rate > LONGEST_SILENCE_S / 2
        silence = np.zeros(stop - start, np.float32)
        for channel in self._room.timeline.channels:
            if channel.name not in self._sinks:
                path = self._folder / f"{len(self._sinks)}.flac"
                self._sinks[channel.name] = SoundSink(path, _ANY_RATE, "FLAC", "PCM_24")
                self._stack.callback(self._sinks[channel.name].close)
            sink = self._sinks[channel.name]
            sink.write(silence if skipped else channel.sound(start, stop, self.rate))
            self._error = self._error or sink.error
        self._end, self.length = stop, self.length + stop - start
        if self._error:
            self.close()
