"""Files of one meeting as the devices of a room: one multi-channel file, or one file a device."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import PurePath

from micpick_dsp.types import RATE, Signal
from micpick_server.engine.devices.roster import channel_names
from micpick_server.engine.devices.timeline import Device
from micpick_server.engine.room import Product, Room
from micpick_server.errors import InputError
from micpick_server.sources.media.audio import LONGEST_SILENCE_S, Audio, Gap
from micpick_server.sources.media.sequence import numbered
from micpick_server.sources.playing import SKIPPED_GAP_S, in_step
from micpick_server.sources.starts import opening_onsets, starts_of, talk_at_once


@dataclass
class Track:
    file: Audio
    name: str
    channels: list[str]
    rows: slice
    start_s: float = 0
    aligned: bool = False


class Recordings:
    """Attributes:
    notes: What the user should be told. It grows as the files are played.
    """

    def __init__(
        self, files: Sequence[Audio], only: str | None = None, people: bool = False
    ) -> None:
        """Args:
        only: The name of the one channel to use.
        people: Each file is known to be one person's, and so need share no speech with another.
        """
        self._people = people
        self.tracks, self.notes = tracks_of(files), files[0].notes
        if only is not None:
            self.tracks = [self._single(unicodedata.normalize("NFC", only))]
        by_file = [list(same) for _, same in groupby(self.tracks, lambda t: id(t.file.clock))]
        if len(by_file) > 1:
            self._align(by_file)
        for track in (track for same in by_file if len(same) > 1 for track in same):
            track.aligned = True
        self.seconds = max(track.start_s + track.file.seconds for track in self.tracks)

    @property
    def live(self) -> bool:
        return self.tracks[0].file.live

    def _single(self, name: str) -> Track:
        for track in self.tracks:
            aliases = track.channels
            if len(aliases) == 1 and name in (
                PurePath(track.file.label).name,
                "1" * (len(self.tracks) == 1),
            ):
                aliases = [name]
            if name in aliases:
                row = aliases.index(name)
                return Track(track.file, track.name, [track.channels[row]], slice(row, row + 1))
        known = ", ".join(channel for track in self.tracks for channel in track.channels)
        raise InputError(f"there is no channel {name!r}; the channels are {known}")

    def _align(self, by_file: list[list[Track]]) -> None:
        """The streams of one file keep their places against each other."""
        heard = [opening_onsets((t.file.blocks(), t.file.rate) for t in same) for same in by_file]
        found, labels = starts_of(heard), [same[0].file.label for same in by_file]
        starts = found.seconds
        for number, same in enumerate(by_file):
            for track in same:
                track.aligned = self._people or (number in starts and len(starts) > 1)
                track.start_s = starts.get(number, 0)
            if number not in starts and not self._people:
                self.notes.add(
                    f"{labels[number]} shares no clear speech with the other files; it is taken "
                    "for a track of its own, which starts with the first"
                )
        alike = len({(track.file.rate, track.file.channels) for track in self.tracks}) == 1
        apart = not (found.certain or self._people)
        if apart and (numbered(labels) or (alike and talk_at_once(heard))):
            self.notes.add(
                "the files look like parts of one take; if they are, `--sequence` joins them "
                "(in an upload, `sequence`)"
            )

    @property
    def rate(self) -> int:
        """One that holds the band of all, and no less than the timeline's."""
        return max(RATE, *(track.file.rate for track in self.tracks))

    def join(self, room: Room) -> dict[Device, Track]:
        return {
            room.join(t.name, t.channels, t.file.rate, t.start_s, t.aligned): t for t in self.tracks
        }

    def steps(
        self, tracks: Mapping[Device, Track], heard: bool
    ) -> Iterator[tuple[Device, Signal | None] | Gap]:
        """`in_step`, for the devices from `join`. `heard`: the silences matter to someone."""
        files = {device: track.file for device, track in tracks.items()}
        skipped_s = LONGEST_SILENCE_S if heard else SKIPPED_GAP_S
        for step in in_step(files, lambda device: device.end, skipped_s):
            if isinstance(step, Gap):
                yield step
                continue
            device, block = step
            yield device, None if block is None else block[tracks[device].rows]
            if block is None and (count := device.resampler.invalid):
                self.notes.add(f"{device.name}: {count} NaN or infinite samples became silence")

    def play(
        self, room: Room, between_blocks: Callable[[], None] = lambda: None
    ) -> Iterator[Product]:
        """Run all audio through a room, as fast as its products are taken.

        Args:
            between_blocks: Called whenever all that the room has made so far has been taken.
        """
        channels = sum(len(track.channels) for track in self.tracks)
        if channels > 1 and room.settings.split_turns and not self.tracks[0].file.piped:
            self._survey(room, channels, between_blocks)
        yield from self._played(room, between_blocks)
        self._tell_of_echoes(room)

    def _survey(self, room: Room, channels: int, between_blocks: Callable[[], None]) -> None:
        """Hear seats, echoes and levels first, so that the first minute is as good as the last."""
        room.memory.surveying = True
        for _ in self._played(
            Room(room.settings, channels, room.now_s, room.memory), between_blocks
        ):
            pass
        room.memory.surveying = False

    def length_s(self, played_s: float) -> float:
        """Once a room has played them for that long. Its time goes in steps; a header may lie."""
        return round(self.seconds if abs(self.seconds - played_s) < 1 else played_s, 3)

    def _tell_of_echoes(self, room: Room) -> None:
        for name, pairs in groupby(sorted(room.memory.echoes), lambda pair: pair[0]):
            self.notes.add(
                f"channel {name} repeats {', '.join(track for _, track in pairs)}, as a mix or a "
                "loudspeaker does; that talk is taken from its own track"
            )

    def _played(self, room: Room, between_blocks: Callable[[], None]) -> Iterator[Product]:
        for step in self.steps(self.join(room), bool(room.output.rates)):
            if isinstance(step, Gap):
                room.skip(step.seconds)
            elif step[1] is None:
                room.leave(step[0])
            else:
                room.push(step[0], step[1])
            yield from room.take()
            between_blocks()


def tracks_of(files: Sequence[Audio]) -> list[Track]:
    alone = len(files) == 1 and files[0].channels > 1
    return [
        Track(file, name, channel_names(None if alone else name, file.channels), slice(None))
        for file, name in zip(files, device_names(files), strict=True)
    ]


def device_names(files: Sequence[Audio]) -> list[str]:
    """File names without their extension, or with as much more as tells them apart."""
    paths = [
        PurePath(unicodedata.normalize("NFC", file.label).encode(errors="replace").decode())
        for file in files
    ]
    for names in (
        [p.stem for p in paths],
        [p.name for p in paths],
        [f"{p.parent.name}/{p.stem}" for p in paths],
        [f"{p.stem} ({number})" for number, p in enumerate(paths, 1)],
    ):
        names = [f"{n}-{f.stream}" if f.stream else n for n, f in zip(names, files, strict=True)]
        if max(Counter(names).values()) == 1:
            break
    return names
