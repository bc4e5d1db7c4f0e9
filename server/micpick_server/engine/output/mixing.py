"""The automix: one channel for each talker, at one loudness, over a steady room tone.

One talker is on one microphone, so there is no comb filter. The open microphones of a room share
the gain of one, as in Dugan's mixer, so noise does not grow with their number.
"""

from collections.abc import Collection, Iterator, Mapping
from math import sqrt

from micpick_server.engine.devices.timeline import Channel
from micpick_server.engine.output.gate import Gate
from micpick_server.engine.output.levelling import Faders, Glide, Levels, Limiter
from micpick_server.engine.output.meter import Meter, Reading
from micpick_server.engine.output.stream import Gains
from micpick_server.engine.talk.floor import Talker

DELAY = 3
"""Frames. It has a gate open and a peak limited before the sound arrives."""
MARGIN_DB = 8
"""Of its gate. Less opens a second channel as a talker turns; more is late for a new one."""
_SPEECH_RMS = 0.06  # -24 dB, as broadcasters have it: speech peaks up to 20 dB above that
_LEAST_SHARE = 0.3  # of the power, for a talker who is known to be talking under another
# Times the noise. Lower takes the noise's own ripple for a sound; higher turns down soft endings.
_SOUND = 3.0
# Frames for which a channel keeps its own noise after a sound. Less makes it breathe between words.
_PAUSE = 30
# A deeper rest would clip soft beginnings on a noisy microphone, and a higher one make them jump.
_DEEPEST_REST, _HIGHEST_REST = 0.1, 2.0
# Over which the room tone follows the quietest talker's noise. With fewer, it moves audibly from
# one talker to the next; with more, it lags behind a fan that stops.
_TONE_STEPS = 600


class Mixer:
    def __init__(self, meter: Meter, gate: Gate) -> None:
        self._meter, self._gate, self._levels, self._limiter = meter, gate, Levels(), Limiter()
        self._faders, self._rests = Faders(down=0.25), Glide(up=0.08, down=0.7)
        self._talkers: Mapping[Channel, Talker] = {}
        self._sound_at: dict[Channel, int] = {}
        self._tone, self._tone_steps = 1.0, 0

    def step(self, talkers: Mapping[Channel, Talker]) -> None:
        """`talkers` go by the channels that are to carry them."""
        levels, noise, self._talkers = self._levels, self._meter.noise, talkers
        levels.step(talkers, _SPEECH_RMS)
        self._sound_at = {c: frame for c, frame in self._sound_at.items() if c in noise}
        if talkers and (tones := [noise[c] * levels.aim(c) ** 2 for c in levels.rms if c in noise]):
            self._tone_steps = min(self._tone_steps + 1, _TONE_STEPS)
            self._tone *= (min(tones) / self._tone) ** (1 / self._tone_steps)

    def gains(
        self, frames: range, on_air: Channel | None, usable: Collection[Channel]
    ) -> Iterator[Gains]:
        ranked = [c for c in self._talkers if c in usable] or [c for c in usable if c is on_air]
        for frame, readings in zip(frames, self._meter.read(frames), strict=True):
            gains = self._levels.gains(usable)
            opened = [c for c in self._gate.opened(frame, readings, ranked) if c in usable]
            faders = self._faders.towards(self._shares([*ranked, *opened], gains), usable)
            rests = self._rests.towards({c: self._is_resting(c, frame, readings) for c in usable})
            mixed = {
                c: fader * gains[c] * self._to_tone(c, gains[c]) ** rests[c]
                for c, fader in faders.items()
            }
            yield self._limiter.limited(mixed, readings)

    def _shares(self, channels: list[Channel], gains: Gains) -> dict[Channel, float]:
        """As in Dugan's mixer, a room's open channels together have the noise of one."""
        powers = {c: self._gate.envelopes[c] * gains[c] ** 2 + 1e-12 for c in channels}
        shares = {}
        for channel, own in powers.items():
            share = own / sum(powers[c] for c in channels if self._gate.together(c, channel))
            talks = channel in self._talkers and not self._talkers[channel].paused
            shares[channel] = max(share, _LEAST_SHARE * talks) ** 0.5
        return shares

    def _is_resting(
        self, channel: Channel, frame: int, readings: Mapping[Channel, Reading]
    ) -> bool:
        if readings[channel].energy > _SOUND * self._meter.noise.get(channel, 0):
            self._sound_at[channel] = frame
        return frame - self._sound_at.get(channel, -_PAUSE) >= _PAUSE

    def _to_tone(self, channel: Channel, gain: float) -> float:
        """The factor that brings a channel's noise to the room tone."""
        if not self._tone_steps or (noise := self._meter.noise.get(channel)) is None:
            return 1.0
        return min(max(sqrt(self._tone / noise) / gain, _DEEPEST_REST), _HIGHEST_REST)
