"""Each channel's health from moment to moment, and the events that tell of a change.

A channel that has sent only silence shows as dead until it has carried talk that others did not.
"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

from micpick_client.events import ChannelEvent
from micpick_dsp.front import marks
from micpick_dsp.spectra import FRAME
from micpick_dsp.types import to_seconds
from micpick_server.engine.devices.timeline import Channel, Timeline

# Turns in a row that a channel has missed. Fewer blame a far microphone for a soft talker; more
# report a broken one later.
_UNHEARD_IS_DEAD = 5
_GATED = marks.MUTED | marks.DROPOUTS


class FaultWatch:
    def __init__(self, timeline: Timeline, emit: Callable[[ChannelEvent], None]) -> None:
        self._timeline, self._emit = timeline, emit
        self._announced: WeakKeyDictionary[Channel, str] = WeakKeyDictionary()

    def step(self, now: int) -> None:
        """Take each channel's faults from the frame before `now`."""
        channels, latest = (
            self._timeline.channels,
            self._timeline.marks(now - 1, now)[:, 0].tolist(),
        )
        for channel, bits in zip(channels, latest, strict=True):
            if bits & _GATED and self._is_track(channel, latest):
                bits &= ~_GATED
            self._note(channel, bits & marks.ANY_FAULT, now)

    def forget(self, channel: Channel) -> None:
        channel.faults = 0

    def all_offline(self, now: int) -> None:
        for channel in self._timeline.channels:
            self._note(channel, marks.OFFLINE, now)

    def announce(self, channel: Channel, now: int) -> None:
        health = self._announced[channel] = marks.health(channel.faults)
        self._emit(
            ChannelEvent(
                at=to_seconds(now * FRAME),
                channel=channel.name,
                health=health,
                **channel.controls.model_dump(),
            )
        )

    def _is_track(self, channel: Channel, latest: list[int]) -> bool:
        """It hears talk that others do not, and whichever channels share that are gated too."""
        others = dict(zip(self._timeline.channels, latest, strict=True))
        del others[channel]
        if channel.coverage.partners is None or others.keys() <= channel.coverage.partners:
            return False
        return all(others.get(partner, _GATED) & _GATED for partner in channel.coverage.partners)

    def _note(self, channel: Channel, bits: int, now: int) -> None:
        deaf = channel.coverage.unheard >= _UNHEARD_IS_DEAD and not channel.muted
        channel.faults = bits or marks.DEAD * deaf
        if marks.health(channel.faults) != self._announced.get(channel):
            self.announce(channel, now)
