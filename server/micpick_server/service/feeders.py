"""Sources that the service reads itself: sound cards and recordings."""

import asyncio
import time

from micpick_server.config.room_settings import SoundCard
from micpick_server.engine.devices.roster import channel_names
from micpick_server.errors import ConflictError, DeviceError, InputError, LimitError
from micpick_server.service.live_room import LiveRoom
from micpick_server.service.playback import start_playback
from micpick_server.sources.media.audio import Gap
from micpick_server.sources.opening import InputOptions, open_audio
from micpick_server.sources.recordings import Recordings
from micpick_server.sources.soundcard import (
    RETRY_S,
    UNPLUGGED_S,
    Capture,
    Card,
    find_input,
    list_inputs,
)

_PACED_PIECE_S = 0.05  # shorter wakes the loop more often; longer adds to the delay


async def start_sources(room: LiveRoom) -> None:
    """Those of the room's configuration. A card may be absent for now, but not all of them."""
    if room.settings.output_device:
        # First, since ALSA's cards look busy to others while its player scans them.
        await start_playback(room, room.settings.output_device)
    absent, found = [], dict[int, Card]()
    for number, card in enumerate(cards := room.settings.devices):
        try:
            found[number] = find_input(card.device, await asyncio.to_thread(list_inputs))
        except DeviceError as error:
            absent.append(error)
    if absent and not found:
        raise absent[0]
    for number, card in enumerate(cards):
        room.spawn(_capture(room, card, found.get(number)))
    if files := room.settings.files:
        reading = InputOptions(
            room.settings.sequence, room.settings.streams, room.core.policy.english
        )
        recordings = await asyncio.to_thread(lambda: Recordings(open_audio(files, reading)))
        room.spawn(_play_through(room, recordings))


async def _capture(room: LiveRoom, card: SoundCard, first: Card | None) -> None:
    """Feed a sound card to a room for good, opening it again whenever it fails."""
    reported = ""
    while True:
        try:
            source = await asyncio.to_thread(
                Capture, card, first if card.device.isdecimal() else None
            )
            reported, first = "", first or source.input
            try:
                await _relay(room, source, card.name or first.name)
            finally:
                # Not awaited for long: closing an unplugged device can hang.
                await asyncio.wait(
                    [asyncio.ensure_future(asyncio.to_thread(source.close))], timeout=UNPLUGGED_S
                )
        except (DeviceError, InputError, ConflictError, LimitError) as error:
            if str(error) != reported:
                room.notify("device-failed", f"{(reported := str(error))}; it will be tried again")
        await asyncio.sleep(RETRY_S)


async def _relay(room: LiveRoom, source: Capture, name: str) -> None:
    connection = room.connect(name, channel_names(name, source.channels), source.rate, remote=False)
    lost_s = reported_at = 0.0
    try:
        async for audio, lost in source.pieces():
            lost_s += lost
            if lost_s and time.monotonic() - reported_at > 5:
                room.core.report_dropped(connection.device, lost_s, "its buffer overflowed")
                lost_s, reported_at = 0, time.monotonic()
            await connection.feed(audio)
    finally:
        connection.close()


async def _play_through(room: LiveRoom, recordings: Recordings) -> None:
    """At the pace of real time. Devices are kept out meanwhile."""
    room.intake.arrival_s(0)
    room.playing, tracks = True, recordings.join(room.core)
    connections = {d: room.intake.attach(d, each.file.rate, False) for d, each in tracks.items()}
    for connection in connections.values():
        connection.place.astray = False
    blocks, began, began_s = recordings.steps(tracks, True), time.monotonic(), room.core.now_s
    try:
        while not room.closed and (step := await asyncio.to_thread(next, blocks, None)):
            if isinstance(step, Gap):
                room.core.skip(step.seconds)
                began -= step.seconds
                continue
            device, block = step
            if connections[device].ended.done():
                return
            if block is None:
                connections[device].left = True
                connections[device].close()
                continue
            size = int(tracks[device].file.rate * _PACED_PIECE_S)
            for start in range(0, block.shape[1], size):
                await asyncio.sleep(began + room.core.now_s - began_s - time.monotonic())
                await connections[device].feed(block[:, start : start + size])
    finally:
        for connection in connections.values():
            connection.close()
        room.playing = False
