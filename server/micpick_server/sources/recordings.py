"""Files of one meeting as the devices of a room: one multi-channel file, or one file a device."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import PurePath

import numpy as np

from micpick_dsp.alignment import frame_lag, onsets
from micpick_dsp.pcm import Resampler
from micpick_dsp.spectra import BANDS, FRAME, FRAMES_PER_S, WINDOW, band_energies
from micpick_dsp.types import Features, Signal
from micpick_server.engine.devices.roster import channel_names
from micpick_server.engine.devices.timeline import Device
from micpick_server.engine.room import Product, Room
from micpick_server.errors import InputError
from micpick_server.sources.files import AudioFile

log = logging.getLogger(__name__)

MOST_START_GAP_S = 90
_COMPARED_BLOCKS = 2 * 240


@dataclass
class Track:
    file: AudioFile
    name: str
    channels: list[str]
    rows: slice
    start_s: float = 0
    aligned: bool = False

    def blocks(self) -> Iterator[Signal]:
        return (block[self.rows] for block in self.file.blocks())


class Recordings:
    def __init__(self, files: Sequence[AudioFile], only: str | None = None) -> None:
        """Args:
        only: The name of the one channel to use.
        """
        self.tracks = tracks_of(files)
        if only is not None:
            self.tracks = [self._single(unicodedata.normalize("NFC", only))]
        if len(self.tracks) > 1:
            self._align()
        self.seconds = max(track.start_s + track.file.seconds for track in self.tracks)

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

    def _align(self) -> None:
        """Find when each file starts, by the speech that it shares with one already placed."""
        heard = [_onsets(track) for track in self.tracks]
        most = MOST_START_GAP_S * FRAMES_PER_S
        placed: dict[int, float] = {}
        # The first file may be the one that heard nothing.
        for first in range(min(3, len(heard))):
            starts, queue = {first: 0.0}, [first]
            while queue:
                known = queue.pop(0)
                for other in sorted(set(range(len(heard))) - starts.keys()):
                    if (
                        lag := frame_lag(heard[known], heard[other], most, partly=True)
                    ) is not None:
                        starts[other] = starts[known] - lag
                        queue.append(other)
            placed = max(placed, starts, key=len)
            if len(placed) > len(heard) / 2:
                break
        earliest = min(placed.values())
        for number, track in enumerate(self.tracks):
            track.aligned = number in placed and len(placed) > 1
            if number in placed:
                track.start_s = round(placed[number] - earliest) / FRAMES_PER_S
            else:
                log.warning(
                    "%s shares no clear speech with the other files; it is taken for a track of "
                    "its own, which starts with the first",
                    track.file.label,
                )

    def join(self, room: Room) -> dict[Device, Track]:
        return {
            room.join(t.name, t.channels, t.file.rate, t.start_s, t.aligned): t for t in self.tracks
        }

    def play(
        self, room: Room, between_blocks: Callable[[], None] = lambda: None
    ) -> Iterator[Product]:
        """Run all audio through a room, as fast as its products are taken.

        Args:
            between_blocks: Called whenever all that the room has made so far has been taken.
        """
        for device, block in in_step(self.join(room)):
            if block is None:
                room.leave(device)
            else:
                room.push(device, block)
            yield from room.take()
            between_blocks()


def in_step(tracks: Mapping[Device, Track]) -> Iterator[tuple[Device, Signal | None]]:
    """The next block of whichever device is furthest behind, or None when that one has ended."""
    feeds = {device: track.blocks() for device, track in tracks.items()}
    while feeds:
        device = min(feeds, key=lambda device: device.end)
        yield device, (block := next(feeds[device], None))
        if block is None:
            del feeds[device]
            if invalid := device.resampler.invalid:
                log.warning("%s: %d NaN or infinite samples became silence", device.name, invalid)


def tracks_of(files: Sequence[AudioFile]) -> list[Track]:
    if len(files) == 1 and files[0].channels > 1:
        return [
            Track(
                files[0],
                _device_names(files)[0],
                channel_names(None, files[0].channels),
                slice(None),
            )
        ]
    return [
        Track(file, name, channel_names(name, file.channels), slice(None))
        for file, name in zip(files, _device_names(files), strict=True)
    ]


def _device_names(files: Sequence[AudioFile]) -> list[str]:
    """File names without their extension, or with as much more as tells them apart."""
    paths = [
        PurePath(unicodedata.normalize("NFC", file.label).encode(errors="replace").decode())
        for file in files
    ]
    for names in (
        [p.stem for p in paths],
        [p.name for p in paths],
        [f"{p.parent.name}/{p.stem}" for p in paths],
    ):
        if max(Counter(names).values()) == 1:
            return names
    return [f"{path.stem} ({number})" for number, path in enumerate(paths, 1)]


def _onsets(track: Track) -> Features:
    """Of the first four minutes, with all the file's channels together."""
    resampler = Resampler(track.file.rate, len(track.channels))
    rest = np.zeros((len(track.channels), WINDOW - FRAME), np.float32)
    pieces = [np.zeros((BANDS, 0), np.float32)]
    for block in islice(track.blocks(), _COMPARED_BLOCKS):
        rest = np.concatenate([rest, resampler(block)], axis=1)
        if rest.shape[1] >= WINDOW:
            pieces.append(band_energies(rest).sum(axis=0))
            rest = rest[:, pieces[-1].shape[1] * FRAME :]
    return onsets(np.concatenate(pieces, axis=1))
