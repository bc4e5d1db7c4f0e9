"""What a room can tell an operator about each microphone."""

from collections.abc import Mapping

import numpy as np

from micpick_client import schemas
from micpick_dsp import sniffing
from micpick_dsp.front import marks
from micpick_dsp.mixture import GaussianMixture
from micpick_dsp.spectra import FRAME, FRAMES_PER_S, decibels
from micpick_server.engine.devices.timeline import Channel
from micpick_server.engine.room import Room

_LEVEL_FRAMES = 20
SNIFFED_S = 6
_SNIFF_EVERY = 20 * FRAMES_PER_S
_SNIFFS_AT_ONCE = 8
_AROUND_SPEECH = 81

_FAULT_ADVICE = {
    "interrupted": "A call, a locked screen or another app has its microphone: open its page.",
    "unreachable": "Its connection is broken. What it hears is sent once it is back.",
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
            trouble=(trouble := channel.device.trouble),
            advice=advice(trouble or marks.health(channel.faults), channel.environment),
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


def sniff(room: Room, noise_types: Mapping[str, GaussianMixture]) -> None:
    """Renew the environments that are most out of date: after an utterance, or in a long pause."""
    due = [
        c
        for c in room.timeline.channels
        if c.sniffed is None or room.now - c.sniffed >= _SNIFF_EVERY
    ]
    if not (due := [channel for channel in due if channel.snr_db is not None]):
        return
    start = room.now - SNIFFED_S * FRAMES_PER_S
    voices = (room.timeline.marks(start, room.now) & marks.VOICE == marks.VOICE).any(axis=0)
    # Noise is what remains without the voice, its first breath and its echo.
    pause = np.convolve(voices, np.ones(_AROUND_SPEECH), "same") == 0
    for channel in sorted(due, key=lambda channel: channel.sniffed or 0)[:_SNIFFS_AT_ONCE]:
        channel.sniffed, known = room.now, channel.environment
        present = channel.device.marks(start, room.now)[channel.row] & marks.FLAT == 0
        bands = channel.device.bands(start, room.now, channel.row)
        noise = sniffing.noise_type(bands[:, present & pause], noise_types) or (
            known.noise if known else None
        )
        if known is not None and not (voices & present).any():
            channel.environment = known.model_copy(update={"noise": noise})
        elif present.any():
            bandwidth_hz, lossy = sniffing.bandwidth_and_loss(
                channel.audio(start * FRAME, room.now * FRAME)
            )
            seconds = sniffing.reverberation_s(bands[:, present])
            channel.environment = schemas.Environment(
                snr_db=channel.snr_db or 0,
                noise=noise,
                reverberation_s=None if seconds is None else round(seconds, 2),
                bandwidth_hz=bandwidth_hz,
                lossy=lossy,
            )
