"""One turn on all channels, with the health of each during it."""

from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from micpick_client.schemas import Controls
from micpick_dsp.front import marks
from micpick_dsp.front.segmenter import Span
from micpick_dsp.measures import SIGNAL_MEASURES
from micpick_dsp.measures.evidence import Evidence
from micpick_dsp.spectra import FRAME
from micpick_dsp.types import Flags, Scores, to_seconds
from micpick_server.engine.devices.timeline import Channel, Coverage
from micpick_server.jobs.selector import merits

CONTEXT = 250
"""Frames before a turn from which separation learns where its talker and the others are."""
AFTER = 20
"""And those after it, for which its text has to wait."""
SEAM = 60
"""Frames beyond a cut in mid-talk that are decoded too, so that both sides hear whole words."""
MOST_JUDGED = 200
"""Frames for the decoder measures, where their decodings serve nothing else."""
# Frames of speech from which a turn shows which channels hear together. With fewer, a far
# microphone that misses a word loses its partners; with more, short turns teach nothing.
_ENOUGH_TO_JUDGE = 50


def utterance_id(number: int) -> str:
    """Unique in a room, since its timeline never runs back."""
    return f"u{number:08}"


@dataclass(frozen=True)
class Withdrawn:
    """A turn that may have had partial results has come to nothing."""

    id: str


@dataclass(frozen=True)
class OverlapContext:
    """The talk that a turn's channels hear beside its own.

    Attributes:
        around: The turn with its context.
        talk: When each talker is heard in that; the turn's own comes first.
        alone: The start of its longest part with no rival; all of it if there is no such part.
    """

    around: Span
    talk: list[list[Span]]
    alone: Span


class Standings(NamedTuple):
    """Channel numbers and their scores, best first."""

    rows: list[int]
    scores: list[float]


@dataclass(frozen=True)
class Excerpt:
    """Its audio is read from the room's buffers: once that is overwritten, reading it raises.

    Attributes:
        number, follows, seat: Those of its turn.
        voiceless: The segmentation network has heard no voice in it.
        mono: One channel hears its talker, or copies of one.
        rivals: The numbers of the turns of its zone that overlap it.
        decoded: The span, and a seam at each end at which talk was cut.
        overlap: None unless its channels hear another talker well enough to matter.
        controls: Those of each channel, as they held for it.
        evidence: Mostly of the frames in which its talker is alone.
        faults: (channels,) fault bits.
        hears: (channels,) those that hear its talker.
        tiers: (channels,) only the lowest can win. Set by pins, health and mutes.
        biases: (channels,) factors on merit.
    """

    number: int
    span: Span
    decoded: Span
    follows: int | None
    seat: int | None
    voiceless: bool
    mono: bool
    rivals: list[int]
    overlap: OverlapContext | None
    channels: list[Channel]
    controls: list[Controls]
    evidence: Evidence
    faults: marks.Marks
    hears: Flags
    tiers: NDArray[np.int64]
    biases: Scores
    partial: bool
    _values: dict[str, Scores] = field(default_factory=dict, init=False)
    _merits: dict[tuple[str, ...], Scores] = field(default_factory=dict, init=False)

    @property
    def id(self) -> str:
        return utterance_id(self.number)

    @property
    def start_s(self) -> float:
        return to_seconds(self.span.start * FRAME)

    @property
    def end_s(self) -> float:
        return to_seconds(self.span.stop * FRAME)

    @property
    def alone(self) -> Span:
        """A part in which nobody else talks, if there is one."""
        return self.overlap.alone if self.overlap else self.span

    @property
    def muted(self) -> bool:
        """An operator has switched off every channel that hears its talker."""
        return all(channel.muted for channel in compress(self.channels, self.hears))

    def measure(self, name: str) -> Scores:
        if name not in self._values:
            self._values[name] = SIGNAL_MEASURES[name].compute(self.evidence)
        return self._values[name]

    def merits(self, measures: tuple[str, ...]) -> Scores:
        """(channels,) from 0 to 1 by signal measures, each beside the others of its tier."""
        if measures not in self._merits:
            # Without a talker's pose or place, geometry knows nothing.
            known = [name for name in measures if np.isfinite(self.measure(name)).any()] or ["ev"]
            found = np.zeros(len(self.channels))
            for tier in np.unique(self.tiers):
                peers = np.flatnonzero(self.tiers == tier)
                values = {name: self.measure(name)[peers] for name in known}
                merit = merits(known, values.__getitem__) * self.biases[peers]
                found[peers] = merit / max(merit.max(), 1)
            self._merits[measures] = found
        return self._merits[measures]

    def standings(self, measures: tuple[str, ...]) -> Standings:
        """By signal measures. Those that may win score from 0 to 1, each worse tier one lower."""
        depths = np.unique(self.tiers, return_inverse=True)[1]
        scores = self.merits(measures) - depths - (depths > 0)
        order: list[int] = np.lexsort((-scores, self.tiers)).tolist()
        return Standings(order, scores[order].round(4).tolist())

    def coverage(self, row: int) -> Coverage:
        """A channel's, with what this utterance has shown about it."""
        channel, hearers = self.channels[row], frozenset(compress(self.channels, self.hears))
        before = channel.coverage
        if self.hears[row]:
            # Overlap may have gone unnoticed in a short turn, and a far microphone may miss it.
            judged = self.evidence.speech.sum() >= _ENOUGH_TO_JUDGE
            partners = hearers - {channel} if judged else before.partners
            return Coverage(partners, 0, round(self.measure("snr")[row], 1))
        if before.partners and self.faults[row] & marks.OFFLINE:
            return before
        if before.partners is None or channel.should_hear(hearers):
            return Coverage(before.partners, before.unheard + 1)
        return before
