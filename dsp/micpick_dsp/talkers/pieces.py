"""Cuts talk into pieces that are long enough to tell a place by, and seldom hold two talkers."""

from dataclasses import dataclass

import numpy as np

from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.front.segmenter import Span
from micpick_dsp.talkers.onsets import HOPS, Sound
from micpick_dsp.types import Spectrum

_ONSETS, _LEAST_ONSETS = 300, 120  # a syllable has about 100
# Onsets in a block. Fewer let noise keep a piece open across two talkers; more skip soft syllables.
_SOUNDING = 5
_GAP = 40  # frames without, after which another may be talking


@dataclass(frozen=True)
class Piece:
    """Attributes:
    onsets: (bins, channels, 2 * HOPS) the clearest at each frequency, of either half.
    seat: The number of the one that it comes from, if that is known.
    """

    span: Span
    onsets: Spectrum
    seat: int | None = None


class PieceCutter:
    def __init__(self) -> None:
        self._blocks: list[Sound] = []
        self._start = self._stop = self._count = 0

    def hear(self, block: Sound, now: int) -> Piece | None:
        """Take the block that ends at frame `now`. Returns any piece that is complete."""
        if (count := np.count_nonzero(block.rises)) >= _SOUNDING:
            self._start = self._start if self._blocks else now - STEP_FRAMES
            self._stop, self._count = now, self._count + int(count)
            self._blocks.append(block)
        return self.end() if self._count >= _ONSETS or now - self._stop >= _GAP else None

    def end(self) -> Piece | None:
        blocks, count, self._blocks, self._count = self._blocks, self._count, [], 0
        if count < _LEAST_ONSETS or len(blocks) < 2:
            return None
        counts = np.cumsum([np.count_nonzero(block.rises) for block in blocks])
        middle = int(np.abs(counts[:-1] - count / 2).argmin()) + 1
        halves = [_clearest(blocks[:middle]), _clearest(blocks[middle:])]
        return Piece(Span(self._start, self._stop), np.concatenate(halves, axis=2))


def _clearest(blocks: list[Sound]) -> Spectrum:
    rises = np.concatenate([block.rises for block in blocks], axis=1)
    onsets = np.concatenate([block.onsets for block in blocks], axis=2)
    return np.take_along_axis(onsets, np.argsort(-rises, axis=1)[:, None, :HOPS], axis=2)
