"""The core of a room. It counts time in samples, so files and live streams give one result."""

from concurrent.futures import Future
from dataclasses import dataclass

from micpick_client.events import ChannelEvent, SwitchEvent
from micpick_client.schemas import Controls
from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.spectra import FRAME, FRAMES_PER_S, to_frames
from micpick_dsp.types import RATE, Flags, Signal, to_samples
from micpick_server.config.policy import Policy
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.devices.aligner import MOST_OFFSET, PATIENCE, Aligner
from micpick_server.engine.devices.echoes import EchoWatch
from micpick_server.engine.devices.faults import FaultWatch
from micpick_server.engine.devices.roster import Roster
from micpick_server.engine.devices.timeline import Device, Timeline
from micpick_server.engine.layout import Layout
from micpick_server.engine.memory import RoomMemory
from micpick_server.engine.output import OnAir, Output
from micpick_server.engine.talk.changes import TalkChange, TalkWatch
from micpick_server.engine.talk.conversation import Conversation
from micpick_server.engine.talk.excerpt import CONTEXT, Excerpt, Withdrawn
from micpick_server.engine.talk.floor import Floor
from micpick_server.engine.talk.forecasts import Forecast, Forecaster
from micpick_server.engine.talk.murmur import is_murmur
from micpick_server.engine.talk.partials import PartialPacer

MOST_LEAD_S = 4.0
"""A source must not push a device further than this ahead of the room, nor over 1 s at a time."""


@dataclass(frozen=True)
class Dropped:
    device: str
    seconds: float
    why: str


Product = Excerpt | Withdrawn | Forecast | TalkChange | OnAir | SwitchEvent | ChannelEvent | Dropped
"""A finished, partial, withdrawn or forecast turn, a piece of the output stream, or an event."""


class Room:
    """Push audio, then `take` what it gave.

    Attributes:
        now: The frame up to which every awaited device has been analysed.
        wants_partials, wants_forecasts, wants_talk: None is made unless someone has a use for it.
            Partials are made only in English.
        may_wait: For the segmentation network. If not, turns are judged once it has answered.
    """

    def __init__(
        self,
        settings: RoomSettings,
        most_channels: int,
        start_s: float = 0,
        memory: RoomMemory | None = None,
    ) -> None:
        self.settings, self.layout, self.timeline = settings, Layout(settings), Timeline()
        self.policy, self.now = Policy(settings), to_frames(start_s)
        self.wants_partials = self.wants_forecasts = self.wants_talk = False
        self.may_wait = True
        self.aligner = Aligner(self.timeline)
        keep_s = (
            settings.longest_s + (CONTEXT + PATIENCE + MOST_OFFSET) / FRAMES_PER_S + MOST_LEAD_S + 2
        )
        self.roster = Roster(self.timeline, self.aligner, keep_s, most_channels)
        self.memory = memory or RoomMemory()
        self._echoes = EchoWatch(self.timeline, self.memory, self.now)
        self._talk = Conversation(
            self.policy, self.timeline, self.layout, self.memory, self.now, self._finish
        )
        self._partials, self._forecaster = PartialPacer(self._talk), Forecaster(self._talk)
        self._faults = FaultWatch(self.timeline, self._emit)
        self._floor, self._talk_watch = Floor(settings, self._talk, self.memory), TalkWatch()
        self.output = Output(settings, self.timeline, self._talk, self.memory, self._emit)
        self._products: list[Product] = []
        self._joined: set[str] = set()

    @property
    def now_s(self) -> float:
        return self.now / FRAMES_PER_S

    @property
    def silent_s(self) -> float:
        return (self.now - self._talk.last_speech) / FRAMES_PER_S

    @property
    def settled_s(self) -> float:
        """No turn that is still to come, after those that `take` gives, starts before this."""
        return self._talk.settled / FRAMES_PER_S

    @property
    def judged_s(self) -> float:
        """Up to here turns have been followed, and the cuts and mutes made."""
        return self._talk.at / FRAMES_PER_S

    @property
    def talking(self) -> bool:
        return bool(self._talk.talking) or self._talk.recent_speech

    def lead_s(self, device: Device) -> float:
        return device.end / RATE - self.now_s

    def awaited_by(self, device: Device, seconds: float) -> "Future[Flags] | None":
        """What to wait for before pushing that much, if turns are not to be judged late."""
        steps = device.end + to_samples(seconds) >= (self.now + STEP_FRAMES) * FRAME
        return self._talk.unanswered if steps else None

    def take(self) -> list[Product]:
        products, self._products = self._products, []
        return products

    def join(
        self, name: str, channels: list[str], rate: int, after_s: float = 0, aligned: bool = False
    ) -> Device:
        """Add a device, whose audio starts `after_s` from now; `aligned` if that is exact."""
        self.policy.check_runs()
        if not any(device.connected for device in self.timeline.devices.values()):
            self.aligner.cold = True
        device = self.roster.join(name, channels, rate, self.now, after_s)
        if aligned:
            self.aligner.trust(device)
        for channel in device.channels:
            self._faults.forget(channel)
            self._talk.forget(channel)
            if channel.name in self._joined:
                self.memory.forget(channel.name)
            self._joined.add(channel.name)
        return device

    def push(self, device: Device, audio: Signal) -> None:
        """Take (channels, samples) at its own rate."""
        if not device.awaited and not self.timeline.awaited():
            self.roster.reanchor(device, self.now)
        device.hear(audio, bool(self.output.rates))
        if not device.awaited and (late_s := self.roster.resume(device, self.now)):
            self.report_dropped(device, late_s, "it arrived after the room had moved on")
        self._advance()

    def stall(self, device: Device) -> None:
        """Stop waiting for a device until it has caught up."""
        self.roster.stall(device)
        self._advance()

    def rejoin(self, device: Device, at_s: float, in_step: bool) -> None:
        """A stalled device goes on from there; `in_step` if that is exact."""
        self.roster.reanchor(device, to_frames(at_s), in_step)

    def leave(self, device: Device) -> None:
        self.roster.leave(device)
        self._advance()

    def trim(self, device: Device) -> None:
        """Forget how far a fast clock has run ahead in a silence, when no speech could tell."""
        device.move(self.now - device.analysed)
        self.aligner.welcome(device)

    def skip(self, seconds: float) -> None:
        """Move on, in the midst of a silence of all devices, without listening to it."""
        self.flush()
        self.now += (frames := to_frames(seconds) // STEP_FRAMES * STEP_FRAMES)
        for device in self.timeline.awaited():
            device.skip(frames)
            self.aligner.forget_drift(device)
        self._talk.skip(frames)
        self.output.skip(self.now * FRAME)

    def report_dropped(self, device: Device, seconds: float, why: str) -> None:
        self._emit(Dropped(device.name, seconds, why))

    def control(self, name: str, controls: Controls, at_s: float = 0) -> None:
        """A mute holds from `at_s`, or from now if that is later."""
        if channel := self.roster.control(name, controls, max(self.now, to_frames(at_s))):
            self._judge_now()
            self._faults.announce(channel, self.now)

    def cut_at(self, at_s: float) -> None:
        """End the turns that are open then."""
        self._talk.cut_at(to_frames(at_s))
        self._judge_now()

    def _judge_now(self) -> None:
        if not self.aligner.holding:
            self._talk.advance(self._heard_by_all())

    def flush(self) -> None:
        """End the open turns now."""
        self.aligner.step(self.now, last=True)
        self._untangle()
        self._talk.flush(self._heard_by_all())
        self._follow_talkers()

    def _advance(self) -> None:
        while awaited := self.timeline.awaited():
            audible = min(device.audible(self.output.rates) for device in awaited)
            if min(device.analysed for device in awaited) < self.now + STEP_FRAMES:
                return self.output.render(audible)
            self._step(audible)
        devices = self.timeline.devices.values()
        end = max(device.audible(set()) for device in devices)
        for device in devices:
            device.listener.finish()
        while max(device.analysed for device in devices) > self.now:
            self._step(end)
            if max(device.analysed for device in devices) <= self.now:
                self.aligner.step(self.now, last=True)
        self.flush()
        self.output.finish(end)
        self._faults.all_offline(self.now)

    def _step(self, audible: float) -> None:
        self.now += STEP_FRAMES
        self.output.render(min(self.now * FRAME, audible))
        self._faults.step(self.now)
        self.aligner.step(self.now)
        talk, judged = self._talk, not self.aligner.holding
        if judged:
            self._untangle()
            talk.advance(self._heard_by_all(), self.may_wait)
            paced = self.wants_partials and self.policy.english
            if paced and (partial := self._partials.next_due()) and self._worth_showing(partial):
                self._emit(partial)
            if self.wants_forecasts:
                self._products += self._forecaster.news()
        self._follow_talkers()
        on_air = self.output.on_air
        silent = self.output.step(self.now, self._floor.talkers, judged) and not talk.talking
        if judged:
            # Talk may go on for an hour, and only the device on air is ever heard to move.
            self.aligner.settle(None if silent or on_air is None else on_air.device)

    def _follow_talkers(self) -> None:
        if (self.wants_talk or self.output.follows_talkers) and not self.memory.surveying:
            self._floor.step()
        else:
            self._floor.clear()
        talkers = self._floor.talkers if self.wants_talk else []
        self._products += self._talk_watch.step(talkers, self._talk.at)

    def _untangle(self) -> None:
        """Before it is judged, talk that would be heard twice: after a skip, or as an echo."""
        for devices in self.aligner.skips(self._heard_by_all()):
            self._talk.mend({channel for device in devices for channel in device.channels})
        if self.settings.split_turns:
            for track in self._echoes.step(self._heard_by_all(), self._talk.apart):
                self._talk.part(track)

    def _heard_by_all(self) -> int:
        """A device that alignment has moved back must first catch up."""
        return min([self.now, *(device.analysed for device in self.timeline.awaited())])

    def _worth_showing(self, partial: Excerpt) -> bool:
        return not (partial.muted or partial.voiceless or is_murmur(partial, self.memory.levels))

    def _finish(self, turn: Excerpt | Withdrawn) -> None:
        if isinstance(turn, Excerpt):
            self.aligner.cold = False
            self.output.consider(turn)
            if turn.muted:
                turn = Withdrawn(turn.id)
        self._emit(turn)

    def _emit(self, product: Product) -> None:
        self._products.append(product)
