"""What a room can tell an operator about each microphone."""

from collections.abc import Mapping

import numpy as np

from micpick_client import schemas
from micpick_dsp import sniffing
from micpick_dsp.front import marks
from micpick_dsp.mixture import Mixture
from micpick_dsp.spectra import FRAME, FRAMES_PER_S, decibels
from micpick_server.engine.room import Room
from micpick_server.engine.timeline import Channel

_LEVEL_FRAMES = 20
_SNIFF_FRAMES = 6 * FRAMES_PER_S
_SNIFF_EVERY = 20 * FRAMES_PER_S
_SNIFFS_AT_ONCE = 8
_AROUND_SPEECH = 61

_FAULT_ADVICE = {
    "offline": "It sends nothing: check its power, cable or network.",
    "dead": "It hears no speech: check that it is plugged in, switched on and near someone.",
    "muted": "It sends pure silence: check the mute switch on the device.",
    "hum": "Mains hum: move its cable away from power leads, or try another socket.",
    "impulsive": "Knocks or typing: lift it off the table, or move it from the keyboard.",
    "dropouts": "Gaps in its audio: turn off its noise gate, or improve its connection.",
    "clipping": "It is overdriven: turn its gain down.",
    "narrow-band": "Telephone quality: use a wire instead of Bluetooth, or a higher sample rate.",
}


def level_db(room: Room, channel: Channel) -> float:
    energy = channel.device.bands(room.now - _LEVEL_FRAMES, room.now, channel.row).sum(axis=0)
    return round(decibels(float(energy.mean()) * (not channel.faults & marks.OFFLINE)), 1)


def describe(room: Room) -> list[schemas.Channel]:
    utterances = max(sum(channel.wins for channel in room.timeline.channels), 1)
    return [
        schemas.Channel(
            name=channel.name,
            device=channel.device.name,
            health=marks.health(channel.faults),
            on_air=channel is room.output.on_air,
            level_db=level_db(room, channel),
            snr_db=channel.snr_db,
            offset_s=round(channel.device.offset_s, 3),
            drift_ppm=None if (ppm := channel.device.drift.ppm) is None else round(ppm),
            dropped_s=round(channel.device.dropped_s, 2),
            share=round(channel.wins / utterances, 3),
            environment=channel.environment,
            advice=advice(marks.health(channel.faults), channel.environment),
            **channel.controls.model_dump(),
        )
        for channel in room.timeline.channels
    ]


def advice(health: str, environment: schemas.Environment | None) -> list[str]:
    if health in _FAULT_ADVICE:
        return [_FAULT_ADVICE[health]]
    if environment is None:
        return []
    noise = f" (sounds like {environment.noise})" if environment.noise else ""
    checks = {
        f"Noisy{noise}: move it away from the noise, or nearer to the talkers.": environment.snr_db
        < 10,
        "It mostly hears the room's echo: move it nearer to the talkers.": (
            environment.reverberation_s or 0
        )
        > 0.55,
        "Its audio is heavily compressed: send PCM, or raise the bit rate.": environment.lossy,
    }
    return [text for text, applies in checks.items() if applies]


def sniff(room: Room, noise_types: Mapping[str, Mixture]) -> None:
    """After an utterance, renew the environments that are most out of date."""
    start = room.now - _SNIFF_FRAMES
    heard = room.timeline.marks(start, room.now)
    # What is left between utterances: not the voice, its first breath or its echo.
    voices = marks.ACTIVE | marks.VOICED
    near_speech = np.convolve(
        (heard & voices == voices).any(axis=0), np.ones(_AROUND_SPEECH), "same"
    )
    due = [
        (channel, heard[row] & marks.FLAT == 0)
        for row, channel in enumerate(room.timeline.channels)
        if channel.sniffed is None or room.now - channel.sniffed >= _SNIFF_EVERY
    ]
    for channel, present in sorted(due, key=lambda pair: pair[0].sniffed or 0)[:_SNIFFS_AT_ONCE]:
        channel.sniffed = room.now
        if channel.snr_db is None or not present.any():
            continue
        bands = channel.device.bands(start, room.now, channel.row)
        bandwidth_hz, lossy = sniffing.bandwidth_and_loss(
            channel.audio(start * FRAME, room.now * FRAME)
        )
        noise = sniffing.noise_type(bands[:, present & (near_speech == 0)], noise_types)
        seconds = sniffing.reverberation_s(bands[:, present])
        channel.environment = schemas.Environment(
            snr_db=channel.snr_db,
            noise=noise or (channel.environment and channel.environment.noise),
            reverberation_s=None if seconds is None else round(seconds, 2),
            bandwidth_hz=bandwidth_hz,
            lossy=lossy,
        )
