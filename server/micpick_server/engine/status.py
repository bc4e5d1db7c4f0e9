"""What a room can tell an operator about each microphone."""

from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np

from micpick_client import schemas
from micpick_dsp import sniffing
from micpick_dsp.front import marks
from micpick_dsp.mixture import GaussianMixture
from micpick_dsp.spectra import FRAME, FRAMES_PER_S, decibels
from micpick_server.engine.devices.timeline import Channel, Device
from micpick_server.engine.room import Dropped, Room

NOISY_DB = 10
"""With less SNR, a microphone is called noisy. Higher would blame some that serve well."""
# Dry speech reads about 0.25 s. Lower gives advice in ordinary rooms; higher, only in a hall.
_ECHOING_S = 0.55
_LEVEL_FRAMES = 20  # fewer make a meter flicker; more make it lag behind the talk
SNIFFED_S = 6  # long enough for both talk and a pause; more costs time for each channel
_SNIFF_EVERY = 20 * FRAMES_PER_S  # surroundings change slowly, and each look costs time
_SNIFFS_AT_ONCE = 8  # channels. More hold up the room for longer; fewer renew a large one later
# Frames: 0.4 s either side of a voice. Less takes its echo for the noise; more leaves few pauses.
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


def advice(health: str, environment: schemas.Environment | None) -> list[str]:
    if health in _FAULT_ADVICE:
        return [_FAULT_ADVICE[health]]
    if environment is None:
        return []
    noise = f" (sounds like {environment.noise})" if environment.noise else ""
    noisy, echo_s = environment.snr_db < NOISY_DB, environment.reverberation_s or 0
    checks = {
        f"Noisy{noise}: move it away from the noise, or nearer to the talkers.": noisy,
        "It mostly hears the room's echo: move it nearer to the talkers.": echo_s > _ECHOING_S,
        "Its audio is heavily compressed: send PCM, or raise the bit rate.": environment.lossy,
    }
    return [text for text, applies in checks.items() if applies]


class Status:
    def __init__(self, room: Room, noise_types: Mapping[str, GaussianMixture]) -> None:
        self._room, self._noise_types = room, noise_types
        self._wins: WeakKeyDictionary[Channel, int] = WeakKeyDictionary()
        self._sniffed: WeakKeyDictionary[Channel, int] = WeakKeyDictionary()
        self._environments: WeakKeyDictionary[Channel, schemas.Environment] = WeakKeyDictionary()
        self._dropped_s: WeakKeyDictionary[Device, float] = WeakKeyDictionary()

    def count_win(self, name: str) -> None:
        for channel in (each for each in self._room.timeline.channels if each.name == name):
            self._wins[channel] = self._wins.get(channel, 0) + 1

    def count_dropped(self, dropped: Dropped) -> None:
        if device := self._room.timeline.devices.get(dropped.device):
            self._dropped_s[device] = self._dropped_s.get(device, 0) + dropped.seconds

    def describe(self, troubles: Mapping[str, str | None]) -> list[schemas.Channel]:
        """`troubles` are those of the devices' connections."""
        room = self._room
        utterances = max(sum(self._wins.get(channel, 0) for channel in room.timeline.channels), 1)
        return [
            schemas.Channel(
                name=channel.name,
                device=channel.device.name,
                health=marks.health(channel.faults),
                on_air=channel is room.output.on_air,
                level_db=level_db(room, channel),
                snr_db=channel.coverage.snr_db,
                offset_s=round(channel.device.offset_s, 3),
                drift_ppm=None
                if (ppm := room.aligner.drift_ppm(channel.device)) is None
                else round(ppm),
                dropped_s=round(self._dropped_s.get(channel.device, 0), 2),
                share=round(self._wins.get(channel, 0) / utterances, 3),
                environment=self._environments.get(channel),
                trouble=(trouble := troubles.get(channel.device.name)),
                advice=advice(
                    trouble or marks.health(channel.faults), self._environments.get(channel)
                ),
                **channel.controls.model_dump(),
            )
            for channel in room.timeline.channels
        ]

    def sniff(self) -> None:
        """Renew the environments most out of date: after an utterance, or in a long pause."""
        room, sniffed = self._room, self._sniffed
        due = [
            c
            for c in room.timeline.channels
            if c not in sniffed or room.now - sniffed[c] >= _SNIFF_EVERY
        ]
        if not (due := [channel for channel in due if channel.coverage.snr_db is not None]):
            return
        start = room.now - SNIFFED_S * FRAMES_PER_S
        voices = (room.timeline.marks(start, room.now) & marks.VOICE == marks.VOICE).any(axis=0)
        # Noise is what remains without the voice, its first breath and its echo.
        pause = np.convolve(voices, np.ones(_AROUND_SPEECH), "same") == 0
        for channel in sorted(due, key=lambda channel: sniffed.get(channel, 0))[:_SNIFFS_AT_ONCE]:
            sniffed[channel], known = room.now, self._environments.get(channel)
            present = channel.device.marks(start, room.now)[channel.row] & marks.FLAT == 0
            bands = channel.device.bands(start, room.now, channel.row)
            noise = sniffing.noise_type(bands[:, present & pause], self._noise_types) or (
                known.noise if known else None
            )
            if known is not None and not (voices & present).any():
                self._environments[channel] = known.model_copy(update={"noise": noise})
            elif present.any():
                bandwidth_hz, lossy = sniffing.bandwidth_and_loss(
                    channel.audio(start * FRAME, room.now * FRAME)
                )
                seconds = sniffing.reverberation_s(bands[:, present])
                self._environments[channel] = schemas.Environment(
                    snr_db=channel.coverage.snr_db or 0,
                    noise=noise,
                    reverberation_s=None if seconds is None else round(seconds, 2),
                    bandwidth_hz=bandwidth_hz,
                    lossy=lossy,
                )
