"""The output stream of a room."""

from collections.abc import Callable, Iterator, Set

from micpick_client.events import SwitchEvent
from micpick_dsp.spectra import FRAME, to_frames
from micpick_dsp.types import to_seconds
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.devices.timeline import Channel, Timeline
from micpick_server.engine.memory import RoomMemory
from micpick_server.engine.output import mixing, stand_ins
from micpick_server.engine.output.gate import Gate
from micpick_server.engine.output.meter import Meter
from micpick_server.engine.output.stream import Gains, OnAir, Stream
from micpick_server.engine.output.switching import Switcher
from micpick_server.engine.talk.conversation import Conversation
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.engine.talk.floor import Talker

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
        conversation: Conversation,
        memory: RoomMemory,
        emit: Callable[[OnAir | SwitchEvent], None],
    ) -> None:
        self.rates: Set[int] = set()
        delays = {"instant": 0, "lookahead": to_frames(settings.lookahead_s), "mix": mixing.DELAY}
        self.delay, self._mixes = delays[settings.output_mode], settings.output_mode == "mix"
        self._conversation, self._emit = conversation, emit
        self._switcher = Switcher(settings, timeline, self.delay, self._announce)
        self._meter = Meter(timeline, min(self.delay, mixing.DELAY))
        margin_db = mixing.MARGIN_DB if self._mixes else stand_ins.MARGIN_DB
        self._gate = Gate(self._meter, conversation, memory, margin_db)
        self._mixer = (
            mixing.Mixer(self._meter, self._gate)
            if self._mixes
            else stand_ins.StandIns(self._meter, self._gate, self._switcher)
        )
        self._stream = Stream(conversation.at * FRAME, self._gains)

    @property
    def on_air(self) -> Channel | None:
        return self._switcher.on_air

    @property
    def follows_talkers(self) -> bool:
        """Whether `step` has a use for them."""
        return self._mixes or bool(self.rates)

    def step(self, now: int, talkers: list[Talker], judged: bool) -> bool:
        """Returns whether the channel on air may change now.

        Args:
            judged: The talk is being followed; not so while devices are first brought in step.
        """
        switcher, carried = self._switcher, dict[Channel, Talker]()
        usable = switcher.usable
        for talker in talkers:
            if channel := next((c for c in talker.channels if c in usable), None):
                carried.setdefault(channel, talker)
        if self._mixes:
            switcher.wanted = next(iter(carried), switcher.wanted)
        may_switch = judged and (self._mixes or switcher.may_switch(self._conversation, now))
        switcher.update(may_switch)
        if self.rates:
            self._meter.step(now)
            self._gate.step(carried, usable)
            self._mixer.step(carried)
        return may_switch

    def consider(self, turn: Excerpt) -> None:
        """It has ended."""
        if not self._mixes:
            self._switcher.consider(turn)

    def render(self, heard: float) -> None:
        """All devices have audio up to that sample."""
        self.finish(heard - self.delay * FRAME)

    def finish(self, stop: float) -> None:
        """Give out all of the stream up to that sample."""
        if self.on_air is None:
            self._switcher.update(True)
        if not self.rates:
            return self._pass_over(stop)
        for piece in self._stream.render(stop, self.rates):
            self._emit(piece)

    def skip(self, heard: float) -> None:
        self._pass_over(heard - self.delay * FRAME)

    def _pass_over(self, stop: float) -> None:
        self._stream.skip(stop)
        self._switcher.end_fade()

    def _gains(self, frames: range) -> Iterator[Gains]:
        return self._mixer.gains(frames, self.on_air, self._switcher.usable)

    def _announce(self, channel: Channel, previous: Channel | None) -> None:
        at = to_seconds(round(self._stream.at))
        self._emit(SwitchEvent(at=at, channel=channel.name, previous=previous and previous.name))
