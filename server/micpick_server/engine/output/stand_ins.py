"""Beside the one channel on air: those of talkers whom it hardly hears, as on a call's tracks."""

from collections.abc import Collection, Iterator, Mapping

from micpick_server.engine.devices.timeline import Channel
from micpick_server.engine.output.gate import Gate
from micpick_server.engine.output.levelling import Faders, Levels, Limiter
from micpick_server.engine.output.meter import Meter
from micpick_server.engine.output.stream import Gains
from micpick_server.engine.output.switching import TOO_QUIET, Switcher
from micpick_server.engine.talk.floor import Talker

MARGIN_DB = 30
"""Of its gate: hardly ever reached between microphones on a table."""


class StandIns:
    def __init__(self, meter: Meter, gate: Gate, switcher: Switcher) -> None:
        self._meter, self._gate, self._switcher = meter, gate, switcher
        self._levels, self._faders = Levels(), Faders(down=0.1)
        self._limiter = Limiter(spares_sources=True)
        self._missed: dict[Channel, Talker] = {}
        self._talking: Collection[Channel] = ()
        self._first_rms: float | None = None

    def step(self, talkers: Mapping[Channel, Talker]) -> None:
        """`talkers` go by the channels that hear them best."""
        switcher = self._switcher
        if switcher.target_rms is None and (first := next(iter(talkers.items()), None)):
            channel, talker = first
            if talker.voiced and not talker.overlapped:
                self._first_rms = switcher.within_reason(talker.rms(channel))
        if (target := switcher.target_rms or self._first_rms) is not None:
            self._levels.step(talkers, target)
        self._talking = talkers.keys()
        self._missed = {c: t for c, t in talkers.items() if self._is_missed(c, t, target)}

    def _is_missed(self, channel: Channel, talker: Talker, target: float | None) -> bool:
        on_air, gain = self._switcher.on_air, self._switcher.gain
        if on_air is None or on_air not in talker.channels:
            return True
        if channel in self._missed and self._missed[channel].turn is talker.turn:
            return True
        if target is None or not talker.voiced or channel not in self._levels.rms:
            return False
        heard = self._levels.rms[channel] * talker.rms(on_air) / talker.rms(channel)
        return heard * gain < TOO_QUIET * target

    def gains(
        self, frames: range, on_air: Channel | None, usable: Collection[Channel]
    ) -> Iterator[Gains]:
        missed = [channel for channel in self._missed if channel in usable]
        ranked = [*missed]
        # Beside a stand-in, the channel on air has only that one's talker, unless it has its own.
        if on_air and (
            on_air in self._talking or not any(self._gate.together(on_air, c) for c in missed)
        ):
            ranked = [*dict.fromkeys([*missed, on_air])]
        for frame, readings in zip(frames, self._meter.read(frames), strict=True):
            opened = dict.fromkeys([*missed, *self._gate.opened(frame, readings, ranked)], 1.0)
            gains, faders = self._levels.gains(usable), self._faders.towards(opened, usable)
            heard = dict(self._switcher.gains_at(frame))
            heard |= {c: max(fader * gains[c], heard.get(c, 0)) for c, fader in faders.items()}
            yield self._limiter.limited(heard, readings)
