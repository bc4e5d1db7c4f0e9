"""The core of a room. It counts time in samples, so files and live streams give one result."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from micpick_client.events import ChannelEvent, SwitchEvent
from micpick_client.schemas import Controls
from micpick_dsp.front import marks
from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.front.segmenter import Segmenter, Span, room_speech
from micpick_dsp.front.turns import talker_changes
from micpick_dsp.spectra import FRAME, FRAMES_PER_S
from micpick_dsp.types import RATE, Signal, to_seconds
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.devices.aligner import MOST_OFFSET, PATIENCE, Aligner
from micpick_server.engine.devices.roster import Roster
from micpick_server.engine.devices.timeline import Channel, Device, Timeline
from micpick_server.engine.layout import Layout
from micpick_server.engine.output import Output
from micpick_server.engine.plan import rank
from micpick_server.engine.talk.excerpt import Excerpt, heard_by, make_excerpt
from micpick_server.jobs.selector import Selector, parse_selector

MOST_LEAD_S = 4.0
"""A source must not push a device further than this ahead of the room, nor over 1 s at a time."""


@dataclass(frozen=True)
class Dropped:
    device: str
    seconds: float
    why: str


Product = Excerpt | Signal | SwitchEvent | ChannelEvent | Dropped
"""A finished or partial utterance, a piece of the output stream, or an event."""

_FIRST_PARTIAL, _PARTIAL_EVERY = 25, 20
_UNHEARD_IS_DEAD = 5
_ONSET_MARGIN = 3


def _frames(seconds: float) -> int:
    return round(seconds * FRAMES_PER_S)


class Room:
    """Push audio, then `take` what it gave.

    Attributes:
        now: The frame up to which every awaited device has been analysed.
        wants_output, wants_partials: Neither is made unless someone has a use for it.
    """

    def __init__(self, settings: RoomSettings, most_channels: int, start_s: float = 0) -> None:
        self.settings, self.layout, self.timeline = settings, Layout(settings), Timeline()
        self.now = _frames(start_s)
        self.wants_output = self.wants_partials = False
        self._aligner = Aligner(self.timeline)
        keep_s = settings.longest_s + (PATIENCE + MOST_OFFSET) / FRAMES_PER_S + MOST_LEAD_S + 2
        self.roster = Roster(self.timeline, self._aligner, keep_s, most_channels)
        self._segmenter = Segmenter(
            self.now, *map(_frames, (settings.pre_roll_s, settings.hang_over_s, settings.longest_s))
        )
        self.output = Output(self.now * FRAME, settings.hysteresis)
        self._delay = _frames(settings.lookahead_s) * (settings.output_mode == "lookahead")
        self._selector = Selector(parse_selector(settings.selector).first)
        self._products: list[Product] = []
        self._next_partial = self._decided_onset = -1
        self._recent_speech = False

    @property
    def now_s(self) -> float:
        return self.now / FRAMES_PER_S

    @property
    def silent_s(self) -> float:
        return (self.now - self._segmenter.last_speech) / FRAMES_PER_S

    def lead_s(self, device: Device) -> float:
        return device.end / RATE - self.now_s

    def take(self) -> list[Product]:
        products, self._products = self._products, []
        return products

    def join(
        self, name: str, channels: list[str], rate: int, after_s: float = 0, aligned: bool = False
    ) -> Device:
        """Add a device, whose audio starts `after_s` from now; `aligned` if that is exact."""
        if not any(device.connected for device in self.timeline.devices.values()):
            self._aligner.cold = True
        device = self.roster.join(name, channels, rate, self.now + _frames(after_s))
        device.offset_s += after_s
        if aligned:
            self._aligner.trust(device)
        for channel in device.channels:
            channel.faults = 0
        return device

    def push(self, device: Device, audio: Signal) -> None:
        """Take (channels, samples) at the device's own rate."""
        if not device.awaited and not self.timeline.awaited():
            self.roster.restart(device, self.now)
        device.listener.hear(device.resampler(audio))
        if not device.awaited and (late_s := self.roster.resume(device, self.now)):
            self.report_dropped(device, late_s, "it arrived after the room had moved on")
        self._advance()

    def stall(self, device: Device) -> None:
        """Stop waiting for a device until it has caught up."""
        device.awaited, device.stalled_at = False, device.end
        self._advance()

    def leave(self, device: Device) -> None:
        self.roster.leave(device)
        self._advance()

    def trim(self, device: Device) -> None:
        """Forget how far a fast clock has run ahead in a silence, when no speech could tell."""
        device.move(self.now - device.analysed)
        self._aligner.welcome(device)

    def report_dropped(self, device: Device, seconds: float, why: str) -> None:
        device.dropped_s += seconds
        self._products.append(Dropped(device.name, seconds, why))

    def control(self, name: str, controls: Controls) -> None:
        self.roster.controls[name] = controls
        for channel in self.timeline.channels:
            if channel.name == name:
                channel.controls = controls
                self._announce(channel)

    def flush(self) -> None:
        """End the open utterance now."""
        self._aligner.step(self.now, last=True)
        self._segment()
        for span in self._segmenter.flush():
            self._finish(span)

    def _advance(self) -> None:
        while awaited := self.timeline.awaited():
            if min(device.analysed for device in awaited) < self.now + STEP_FRAMES:
                return self._render(min(device.end for device in awaited) - self._delay * FRAME)
            self._step((self.now + STEP_FRAMES - self._delay) * FRAME)
        devices = self.timeline.devices.values()
        for device in devices:
            device.listener.finish()
        end = max(device.end - device.listener.padding for device in devices)
        while max(device.analysed for device in devices) > self.now:
            self._step(min((self.now + STEP_FRAMES - self._delay) * FRAME, end))
            if max(device.analysed for device in devices) <= self.now:
                self._aligner.step(self.now, last=True)
        self.flush()
        self._render(end)
        self._note_faults(np.full(len(self.timeline.channels), marks.OFFLINE, np.uint16))

    def _step(self, output_end: int) -> None:
        self.now += STEP_FRAMES
        self._render(output_end)
        self._note_faults(
            self.timeline.marks(self.now - 1, self.now)[:, 0] & np.uint16(marks.ANY_FAULT)
        )
        self._aligner.step(self.now)
        self._segment()
        segmenter, quiet = self._segmenter, False
        if not self._aligner.holding:
            if self.wants_partials:
                self._offer_partial()
            quiet = self._on_air_is_quiet()
            if segmenter.start is None and quiet:
                self._aligner.settle()
        if event := self.output.update(self.timeline.channels, quiet):
            self._products.append(event)

    def _segment(self) -> None:
        segmenter = self._segmenter
        # A device that alignment has moved back must first catch up.
        stop = min([self.now, *(device.analysed for device in self.timeline.awaited())])
        if self._aligner.holding or segmenter.at >= stop:
            return
        heard = heard_by(self.timeline, segmenter.at, stop)
        speech, loudness = room_speech(heard), np.zeros(stop - segmenter.at)
        if segmenter.start is not None or speech.any():
            energy = self.timeline.bands(segmenter.at, stop).sum(axis=1)
            grades = marks.severity(heard)
            voters = grades == grades.min(axis=0)
            loudness = (np.log(energy + 1e-14) * voters).sum(axis=0) / voters.sum(axis=0)
        self._recent_speech = bool(speech[-STEP_FRAMES // 2 :].any())
        for span in segmenter.push(speech, loudness):
            self._finish(span)

    def _on_air_is_quiet(self) -> bool:
        """Whether the output is in silence; with lookahead, also pick for an onset just ahead."""
        segmenter, heard_up_to = self._segmenter, self.now - self._delay
        if segmenter.start is None:
            if self._delay:
                return heard_up_to >= segmenter.last_speech
            return not self._recent_speech
        if not self._delay or self._decided_onset == segmenter.onset:
            return False
        # The last step at which the switch can still come before the onset gives most to go by.
        if heard_up_to + STEP_FRAMES + _ONSET_MARGIN <= segmenter.onset:
            return False
        self._decided_onset = segmenter.onset
        if heard_up_to > segmenter.onset and self.output.on_air is not None:
            return False
        self._consider(self._excerpt(Span(segmenter.start, segmenter.at), partial=True))
        return True

    def _offer_partial(self) -> None:
        segmenter = self._segmenter
        if segmenter.start is None or not segmenter.speaking:
            return
        due = max(self._next_partial, segmenter.onset + _FIRST_PARTIAL)
        # In a pause the worker is kept free for the final text.
        if segmenter.at >= due and segmenter.at - segmenter.last_speech < 2 * STEP_FRAMES:
            # Each partial encodes the utterance from its start, so long ones get fewer.
            gap = max(_PARTIAL_EVERY, (segmenter.at - segmenter.start) // 5)
            self._next_partial = segmenter.at + gap
            self._products.append(self._excerpt(Span(segmenter.start, segmenter.at), partial=True))

    def _finish(self, span: Span) -> None:
        self._aligner.cold, self._next_partial = False, -1
        excerpts = [whole := self._excerpt(span)]
        if self.settings.split_turns:
            seen = whole.evidence
            clean = (whole.tiers == whole.tiers.min()) & (seen.present.mean(axis=1) > 0.95)
            if changes := talker_changes(seen.bands[clean], seen.speech):
                edges = [span.start, *(span.start + frame for frame in changes), span.stop]
                excerpts = [self._excerpt(Span(*pair)) for pair in pairwise(edges)]
        for excerpt in excerpts:
            for channel, faults, snr_db in zip(
                excerpt.channels, excerpt.faults, excerpt.measure("snr"), strict=True
            ):
                channel.unheard = channel.unheard + 1 if faults & (marks.DEAD | marks.MUTED) else 0
                channel.snr_db = None if faults & marks.SILENT else round(snr_db, 1)
            self._consider(excerpt)
            if not all(channel.controls.muted for channel in excerpt.channels):
                self._products.append(excerpt)

    def _excerpt(self, span: Span, partial: bool = False) -> Excerpt:
        geometry = self.layout.geometry([channel.name for channel in self.timeline.channels])
        weights = self.settings.ev_band_weights
        return make_excerpt(
            self.timeline, span, geometry, np.array(weights) if weights else None, partial
        )

    def _consider(self, excerpt: Excerpt) -> None:
        ranking, order = rank(excerpt, self._selector)
        self.output.consider(excerpt, order, [place.score for place in ranking])

    def _render(self, stop: int) -> None:
        if self.output.on_air is None and (
            event := self.output.update(self.timeline.channels, True)
        ):
            self._products.append(event)
        if (audio := self.output.render(stop, self.wants_output)) is not None:
            self._products.append(audio)

    def _note_faults(self, faults: marks.Marks) -> None:
        for channel, bits in zip(self.timeline.channels, faults.tolist(), strict=True):
            deaf = channel.unheard >= _UNHEARD_IS_DEAD and not channel.controls.muted
            channel.faults = bits or marks.DEAD * deaf
            if marks.health(channel.faults) != channel.announced:
                self._announce(channel)

    def _announce(self, channel: Channel) -> None:
        channel.announced = marks.health(channel.faults)
        event = ChannelEvent(
            at=to_seconds(self.now * FRAME),
            channel=channel.name,
            health=channel.announced,
            **channel.controls.model_dump(),
        )
        self._products.append(event)
