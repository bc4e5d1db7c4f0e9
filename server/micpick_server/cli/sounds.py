"""The sound files that `transcribe` writes beside a transcript: the output stream, and stems."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from micpick_client.schemas import Utterance
from micpick_server.cli.common import HIGHEST_OUTPUT_RATE
from micpick_server.cli.kept_channels import KeptChannels
from micpick_server.cli.outputs import AudioOutput
from micpick_server.cli.stems import check_stems, write_stems
from micpick_server.engine.output import OnAir
from micpick_server.engine.room import Room
from micpick_server.sources.recordings import Recordings


@dataclass(frozen=True)
class WantedSounds:
    """`--output-audio` and its `--output-rate`, `--output-stems` and `--name-by-file`."""

    stream: Path | None
    rate: int | None
    stems: Path | None
    name_by_file: bool


class Sounds:
    def __init__(
        self, wanted: WantedSounds, inputs: Sequence[Path], recordings: Recordings, room: Room
    ) -> None:
        self._folder, self._warn = wanted.stems, recordings.notes.add
        self._rate = wanted.rate or min(recordings.rate, HIGHEST_OUTPUT_RATE)
        self._tracks = {t.name: t.channels[0] for t in recordings.tracks if wanted.name_by_file}
        self._lines: list[Utterance] = []
        self.stream: AudioOutput | None = None
        self._channels: KeptChannels | None = None
        if wanted.stems:
            check_stems(wanted.stems, inputs, [*self._tracks, *room.settings.voices])
        if wanted.stream:
            self.stream = AudioOutput(wanted.stream, self._rate, [*inputs], self._warn)
            room.output.rates = {self._rate}
        if wanted.stems:
            rate = max(track.file.rate for track in recordings.tracks)
            self._channels = KeptChannels(wanted.stems, room, rate, self._warn)
            room.output.rates = {*room.output.rates, rate}

    def write(self, piece: OnAir) -> None:
        if self.stream and piece.rate == self._rate:
            self.stream.write(piece)
        if self._channels:
            self._channels.follow(piece)

    def keep_up(self) -> None:
        if self._channels:
            self._channels.keep()

    def add(self, line: Utterance) -> None:
        if self._channels:
            self._lines.append(line.model_copy(update={"text": "", "words": []}))

    def end(self) -> None:
        """All audio has been given."""
        if self.stream:
            self.stream.close()

    def finish(self) -> None:
        """After the transcript, which matters more. Raises InputError for a file cut short."""
        if self._folder and self._channels:
            count = write_stems(self._folder, self._channels, self._lines, self._tracks)
            if not count:
                self._warn("no speaker was found, so there are no stems")
        if self.stream:
            self.stream.check()

    def close(self) -> None:
        self.end()
        if self._channels:
            self._channels.close()
