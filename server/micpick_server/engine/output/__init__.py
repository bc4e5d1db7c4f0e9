"""The output stream of a room."""

from collections.abc import Callable, Set

from micpick_client.events import SwitchEvent
from micpick_dsp.spectra import FRAME, to_frames
from micpick_dsp.types import to_seconds
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.devices.timeline import Channel, Timeline
from micpick_server.engine.output.stream import OnAir, Stream
from micpick_server.engine.output.switching import Switcher

__all__ = ["OnAir", "Output"]


class Output:
    """Attributes:
    rates: Those at which the stream is wanted. With none it is not made.
    delay: How many frames it runs behind the room.
    """

    def __init__(
        self,
        settings: RoomSettings,
        timeline: Timeline,
        at: int,
        emit: Callable[[OnAir | SwitchEvent], None],
    ) -> None:
        self.rates: Set[int] = set()
        self.delay = to_frames(settings.lookahead_s) * (settings.output_mode == "lookahead")
        self._emit = emit
        self.switcher = Switcher(settings, timeline, self.delay, self._announce)
        self._stream = Stream(at * FRAME, self.switcher.gains_at)

    @property
    def on_air(self) -> Channel | None:
        return self.switcher.on_air

    def render(self, heard: float) -> None:
        """All devices have audio up to that sample."""
        self.finish(heard - self.delay * FRAME)

    def finish(self, stop: float) -> None:
        """Give out all of the stream up to that sample."""
        if self.on_air is None:
            self.switcher.update(True)
        if not self.rates:
            return self._pass_over(stop)
        for piece in self._stream.render(stop, self.rates):
            self._emit(piece)

    def skip(self, heard: float) -> None:
        self._pass_over(heard - self.delay * FRAME)

    def _pass_over(self, stop: float) -> None:
        self._stream.skip(stop)
        self.switcher.end_fade()

    def _announce(self, channel: Channel, previous: Channel | None) -> None:
        at = to_seconds(round(self._stream.at))
        self._emit(SwitchEvent(at=at, channel=channel.name, previous=previous and previous.name))
