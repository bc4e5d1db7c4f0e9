"""When each of a meeting's files starts, by the speech that it shares with the others."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from micpick_dsp.alignment import frame_lag, onsets
from micpick_dsp.pcm import Resampler
from micpick_dsp.spectra import BANDS, FRAME, FRAMES_PER_S, WINDOW, band_energies
from micpick_dsp.types import Features, Signal

MOST_START_GAP_S = 90  # time to start each recorder by hand. More lags give more chance matches
_COMPARED_FRAMES = 240 * FRAMES_PER_S  # at the largest gap, files still share 150 s
# A second is speech if it has the first share of the file's busiest; with less, noise would be.
# Tracks of a call overlap too, but for much less than the second share of their talk.
_SPEECH_SHARE, _AT_ONCE_SHARE = 0.25, 0.75
# Of `_evidence`. A phrase or two of one talker match others of theirs by chance, in 3% of pairs
# of short files: nine in ten of those stay under the first value, and all under the second.
# Raising the first costs true matches of a few seconds in noise.
_BELIEVED, _CERTAIN = 0.65, 1.25
_SYLLABLE = FRAMES_PER_S // 4  # evidence is counted in these, since frames within one move together


@dataclass(frozen=True)
class Starts:
    """Attributes:
    seconds: Of the largest group of files that share speech, from the first of them.
    certain: Some two files share more than chance could explain, or all started together.
    """

    seconds: dict[int, float]
    certain: bool


def opening_onsets(streams: Iterable[tuple[Iterable[Signal], int]]) -> Features:
    """Of a file's first four minutes, with the blocks and rate of each stream, all together."""
    total, length = np.zeros((BANDS, _COMPARED_FRAMES), np.float32), 0
    for blocks, rate in streams:
        resampler, at, rest = None, 0, np.zeros((1, 0), np.float32)
        for block in blocks:
            if resampler is None:
                resampler = Resampler(rate, len(block))
                rest = np.zeros((len(block), WINDOW - FRAME), np.float32)
            rest = np.concatenate([rest, resampler(block)], axis=1)
            if rest.shape[1] >= WINDOW:
                bands = band_energies(rest).sum(axis=0)[:, : _COMPARED_FRAMES - at]
                total[:, at : (at := at + bands.shape[1])] += bands
                rest = rest[:, bands.shape[1] * FRAME :]
            if at == _COMPARED_FRAMES:
                break
        length = max(length, at)
    return onsets(total[:, :length])


def starts_of(heard: Sequence[Features]) -> Starts:
    """From each file's `opening_onsets`."""
    placed, certain = dict[int, float](), False
    # The first file may be the one that heard nothing.
    for first in range(min(3, len(heard))):
        starts, queue = {first: 0.0}, [first]
        while queue:
            known = queue.pop(0)
            for other in sorted(set(range(len(heard))) - starts.keys()):
                lag = frame_lag(heard[known], heard[other], MOST_START_GAP_S * FRAMES_PER_S, True)
                if lag is None:
                    continue
                evidence = _evidence(heard[known], heard[other], round(lag))
                # Chance would hardly choose the lag of files that were started together.
                if evidence > _BELIEVED or abs(lag) < _SYLLABLE:
                    certain |= evidence > _CERTAIN
                    starts[other] = starts[known] - lag
                    queue.append(other)
        placed = max(placed, starts, key=len)
        if len(placed) > len(heard) / 2:
            break
    earliest = min(placed.values())
    seconds = {number: round(start - earliest) / FRAMES_PER_S for number, start in placed.items()}
    together = len(seconds) == len(heard) and max(placed.values()) - earliest < _SYLLABLE
    return Starts(seconds, certain or together)


def _evidence(one: Features, other: Features, lag: int) -> float:
    """How alike they are where they overlap, times the root of how many syllables say so."""
    one, other = one[:, max(-lag, 0) :], other[:, max(lag, 0) :]
    if not (frames := min(one.shape[1], other.shape[1])):
        return 0
    one, other = one[:, :frames], other[:, :frames]
    shares = np.add.reduceat((one * other).sum(axis=0), np.arange(0, frames, _SYLLABLE))
    sizes = np.linalg.norm(one) * np.linalg.norm(other) * np.linalg.norm(shares)
    return float(max(shares.sum(), 0) ** 2 / (sizes + 1e-9))


def talk_at_once(heard: Sequence[Features]) -> bool:
    """Whether the files mostly hold speech at the same time. The tracks of a call take turns."""
    if not (seconds := min(each.shape[1] for each in heard) // FRAMES_PER_S):
        return False
    rises = np.array([np.abs(each[:, : seconds * FRAMES_PER_S]).sum(axis=0) for each in heard])
    rises = rises.reshape(len(heard), seconds, -1).sum(axis=2)
    speech = rises > _SPEECH_SHARE * rises.max(axis=1, keepdims=True)
    return all(
        (one & other).sum() > _AT_ONCE_SHARE * min(one.sum(), other.sum())
        for one, other in combinations(speech, 2)
    )
