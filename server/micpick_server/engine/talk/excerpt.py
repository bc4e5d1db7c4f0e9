"""One utterance on all channels, with the health of each during it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from micpick_dsp.front import marks
from micpick_dsp.front.segmenter import Span, room_speech
from micpick_dsp.measures import SIGNAL_MEASURES
from micpick_dsp.measures.evidence import Evidence, Geometry
from micpick_dsp.spectra import FRAME
from micpick_dsp.types import Features, Flags, Scores, to_seconds
from micpick_server.engine.devices.timeline import Channel, Timeline
from micpick_server.jobs.selector import merits

_LASTING_FAULTS = (marks.DROPOUTS, marks.HUM, marks.IMPULSIVE, marks.CLIPPING, marks.NARROW_BAND)
_FAULT_SHARE = 0.3
_LOUD = 10 ** (-12 / 10)
_COVERAGE = 0.8
_DEAF_SHARE = 0.08
# A telephone-band microphone beside the talker can beat a wide-band one across the room.
_NARROW_BIAS = 0.85
_MUTED_TIER = 9


class Standings(NamedTuple):
    """Channel numbers and their scores, best first."""

    rows: list[int]
    scores: list[float]


@dataclass(frozen=True)
class Excerpt:
    """Its audio is read from the room's buffers: use it before more is pushed.

    Attributes:
        faults: (channels,) fault bits.
        tiers: (channels,) only the lowest can win. Set by pins, health and mutes.
        biases: (channels,) factors on merit.
    """

    span: Span
    channels: list[Channel]
    evidence: Evidence
    faults: marks.Marks
    tiers: NDArray[np.int64]
    biases: Scores
    partial: bool
    _values: dict[str, Scores] = field(default_factory=dict, init=False)
    _standings: dict[tuple[str, ...], Standings] = field(default_factory=dict, init=False)

    @property
    def id(self) -> str:
        """Unique in a room, since its timeline never runs back."""
        return f"u{self.span.start:08}"

    @property
    def start_s(self) -> float:
        return to_seconds(self.span.start * FRAME)

    @property
    def end_s(self) -> float:
        return to_seconds(self.span.stop * FRAME)

    def measure(self, name: str) -> Scores:
        if name not in self._values:
            self._values[name] = SIGNAL_MEASURES[name].compute(self.evidence)
        return self._values[name]

    def standings(self, measures: tuple[str, ...]) -> Standings:
        """By signal measures. Those that may win score from 0 to 1, each worse tier one lower."""
        if measures not in self._standings:
            self._standings[measures] = self._rank(measures)
        return self._standings[measures]

    def _rank(self, measures: tuple[str, ...]) -> Standings:
        # Without a talker's pose or place, geometry knows nothing.
        known = [name for name in measures if np.isfinite(self.measure(name)).any()] or ["ev"]
        scores = np.zeros(len(self.channels))
        for depth, tier in enumerate(np.unique(self.tiers)):
            peers = np.flatnonzero(self.tiers == tier)
            merit = merits(known, {name: self.measure(name)[peers] for name in known}.__getitem__)
            merit *= self.biases[peers]
            scores[peers] = merit / max(merit.max(), 1) - depth - (depth > 0)
        order: list[int] = np.lexsort((-scores, self.tiers)).tolist()
        return Standings(order, scores[order].round(4).tolist())

    def note_on_channels(self) -> None:
        """Let each channel keep what a finished utterance has shown about it."""
        for channel, faults, snr_db in zip(
            self.channels, self.faults, self.measure("snr"), strict=True
        ):
            channel.unheard = channel.unheard + 1 if faults & (marks.DEAD | marks.MUTED) else 0
            channel.snr_db = None if faults & marks.SILENT else round(snr_db, 1)


def heard_by(timeline: Timeline, start: int, stop: int) -> marks.Marks:
    """The channels' marks, with those that an operator has muted hearing nothing."""
    heard = timeline.marks(start, stop)
    if muted := [row for row, channel in enumerate(timeline.channels) if channel.controls.muted]:
        heard[muted] = heard[muted] & marks.ANY_FAULT | marks.MUTED
    return heard


def make_excerpt(
    timeline: Timeline, span: Span, geometry: Geometry, band_weights: Scores | None, partial: bool
) -> Excerpt:
    channels = timeline.channels
    heard, bands = timeline.marks(span.start, span.stop), timeline.bands(span.start, span.stop)
    speech = room_speech(heard_by(timeline, span.start, span.stop))
    faults = _faults(heard, bands, speech)
    tiers = marks.severity(faults & ~np.uint16(marks.NARROW_BAND))
    for row, channel in enumerate(channels):
        if channel.controls.muted:
            tiers[row], faults[row] = _MUTED_TIER, marks.MUTED
        elif channel.controls.pinned and not faults[row] & marks.SILENT:
            tiers[row] = -1
    weights = np.array([channel.controls.weight for channel in channels])
    evidence = Evidence(
        audio=lambda row: channels[row].audio(span.start * FRAME, span.stop * FRAME),
        bands=bands,
        present=heard & marks.FLAT == 0,
        speech=speech,
        trusted=tiers <= max(tiers.min(), 0),
        geometry=geometry,
        band_weights=band_weights,
        seed=span.start,
    )
    biases = weights * np.where(faults & marks.NARROW_BAND, _NARROW_BIAS, 1)
    return Excerpt(span, channels, evidence, faults, tiers, biases, partial)


def _faults(heard: marks.Marks, bands: Features, speech: Flags) -> marks.Marks:
    """Each channel's own faults, and those that show only beside the other channels."""
    faults = np.zeros(len(heard), np.uint16)
    for bit in _LASTING_FAULTS:
        raised = heard & bit > 0
        faults[raised[:, -1] | (raised.mean(axis=1) > _FAULT_SHARE)] |= bit
    energy, active = bands.sum(axis=1), heard & marks.ACTIVE > 0
    strong = active & (energy > energy.max(axis=1, keepdims=True) * _LOUD)
    loud = speech & strong[marks.severity(faults) <= 2].any(axis=0)
    loud = loud if loud.any() else np.ones_like(loud)
    coverage = (heard[:, loud] & marks.FLAT == 0).mean(axis=1)
    faults[coverage < _COVERAGE] |= marks.DROPOUTS
    share = active[:, loud].mean(axis=1)
    faults[(faults == 0) & (share < _DEAF_SHARE * share.max())] = marks.DEAD
    silence = heard[:, -1] & marks.SILENT
    return np.where(coverage == 0, np.where(silence, silence, marks.MUTED), faults).astype(
        np.uint16
    )
