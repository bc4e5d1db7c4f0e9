"""Opens a channel at a talker's first sound, in the 200 ms that it takes to rank their turn."""

from collections.abc import Collection, Mapping

from micpick_dsp.front import marks
from micpick_server.engine.devices.timeline import Channel
from micpick_server.engine.memory import RoomMemory
from micpick_server.engine.output.meter import TALK_BANDS, Meter, Reading
from micpick_server.engine.talk.conversation import Conversation
from micpick_server.engine.talk.floor import Talker

_DECAY = 10 ** (-0.5 / 10)  # a frame: slower than a room's echo, which so stays explained
_ABOVE_NOISE = 10 ** (10 / 10)  # less opens for a soft "f", and for a rustle
# Frames for which it stays open after each that speaks for it, and at most. Less closes between
# two words; more keeps one odd syllable of the same talker on two microphones for longer.
_HOLD, _LONGEST_HOLD = 8, 40
_LEAST_FRAMES = 30  # of speech, to tell how the channels hear a talker
# Headsets leak so little that a sound 10 dB below an open one's talker is another's, if it is also
# this many times the leak. That holds whatever the margin.
_BELOW_TALKER, _TIMES_THE_LEAK = 0.1, 10.0
_WIDEST_GUESS = 100.0  # the margin while leaks are unknown: less than that between two headsets
_NOISY = marks.HUM | marks.IMPULSIVE


class Gate:
    """It opens a channel whose sound is more than it should hear of the open ones' talkers.

    Comparing with their last talkers, and not with a fixed ratio, makes unlike gains cancel.

    Attributes:
        envelopes: Each channel's recent energy above its noise.

    Args:
        margin_db: By how much more.
    """

    def __init__(
        self, meter: Meter, conversation: Conversation, memory: RoomMemory, margin_db: float
    ) -> None:
        self._meter, self._conversation, self._memory = meter, conversation, memory
        self._margin = 10 ** (margin_db / 10)
        self._leaks: dict[Channel, dict[Channel, float]] = {}
        self._held: dict[Channel, int] = {}
        self._zones: dict[Channel, int] = {}
        self._candidates: list[Channel] = []
        self.envelopes: dict[Channel, float] = {}

    def step(self, talkers: Mapping[Channel, Talker], usable: Collection[Channel]) -> None:
        """`talkers` go by the channels that carry them."""
        noise, zones = self._meter.noise, self._conversation.zone_numbers
        self._leaks = {c: leaks for c, leaks in self._leaks.items() if c in noise}
        for channel, talker in talkers.items():
            if talker.frames >= _LEAST_FRAMES and not talker.overlapped and channel in noise:
                heard = {c: float(bands[TALK_BANDS].sum()) for c, bands in talker.bands.items()}
                own = max(heard[channel], noise[channel])
                self._leaks[channel] = {
                    c: max(heard[c] - noise[c], heard[c] / 10) / own for c in heard.keys() & noise
                }
        pinned = {zones.get(channel) for channel in usable if channel.controls.pinned}
        self._zones, self._candidates = (
            zones,
            [
                c
                for c in usable
                if c in noise
                and not c.faults & _NOISY
                and (c.controls.pinned or zones.get(c) not in pinned)
            ],
        )

    def together(self, one: Channel, other: Channel) -> bool:
        """Whether they hear the same talk."""
        return self._zones.get(one) == self._zones.get(other)

    def opened(
        self, frame: int, readings: Mapping[Channel, Reading], ranked: Collection[Channel]
    ) -> list[Channel]:
        """Those to be heard beside the `ranked` ones, which are open anyway."""
        noise, before = self._meter.noise, self.envelopes
        self.envelopes = {
            c: max(reading.energy - noise.get(c, reading.energy), before.get(c, 0) * _DECAY)
            for c, reading in readings.items()
        }
        held = [c for c in self._candidates if self._held.get(c, frame) > frame and c not in ranked]
        excess = {
            c: self._excess(c, energy, [*ranked, *held])
            for c in self._candidates
            if c in readings
            and c not in ranked
            and (energy := readings[c].energy) > _ABOVE_NOISE * noise[c]
        }
        self._held = {c: self._held[c] for c in held}
        if excess and excess[best := max(excess, key=excess.__getitem__)] > 1:
            self._held[best] = min(self._held.get(best, frame) + _HOLD, frame + _LONGEST_HOLD)
        return [*self._held]

    def _excess(self, channel: Channel, energy: float, others: Collection[Channel]) -> float:
        """Above 1 it is more than the others explain."""
        noise, expected = self._meter.noise, 0.0
        for other in (each for each in others if each is not channel and each in noise):
            heard = self.envelopes.get(other, 0) + noise[other]
            if (channel.name, other.name) in self._memory.echoes and heard > 2 * noise[other]:
                return 0
            if self.together(channel, other):
                leak = self._leaks.get(other, {}).get(channel)
                expected += heard * self._allowed(leak, noise[channel] / noise[other])
        return energy / max(expected, noise[channel] * _ABOVE_NOISE)

    def _allowed(self, leak: float | None, noise_ratio: float) -> float:
        """Where a channel has had no talker yet, all are taken to have the same noise."""
        if leak is None:
            return noise_ratio * min(self._margin, _WIDEST_GUESS)
        if leak * _TIMES_THE_LEAK < _BELOW_TALKER:
            return min(leak * self._margin, _BELOW_TALKER)
        return leak * self._margin
