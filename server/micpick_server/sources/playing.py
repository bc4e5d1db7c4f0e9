"""Several streams of sound, given out in step."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from micpick_dsp.pcm import Resampler
from micpick_dsp.types import Signal
from micpick_server.sources.media.audio import BLOCK_S, LONGEST_SILENCE_S, Audio, Gap

Key = TypeVar("Key")

SKIPPED_GAP_S = 10
"""Listening to a longer silence would only take time."""
_SILENCE_BEFORE_S, _SILENCE_AFTER_S = 3, 2  # more than any hang-over, and any pre-roll


class _Feed:
    def __init__(self, audio: Audio) -> None:
        self._audio, self._pieces = audio, audio.pieces()
        self.gap_s = self.silent_s = 0.0

    def next(self) -> Signal | None:
        while self.gap_s * self._audio.rate < 1:
            if not isinstance(piece := next(self._pieces, None), Gap):
                self.silent_s *= piece is not None and not piece.size
                return piece
            self.gap_s += piece.seconds
        silence = self._audio.silence(min(self.gap_s, BLOCK_S))
        seconds = silence.shape[1] / self._audio.rate
        self.gap_s, self.silent_s = self.gap_s - seconds, self.silent_s + seconds
        return silence


def in_step(
    streams: Mapping[Key, Audio], position: Callable[[Key], float], skipped_s: float
) -> Iterator[tuple[Key, Signal | None] | Gap]:
    """The next block of whichever stream is furthest behind, or None when that one has ended.

    Gaps are filled with silence, but for one of over `skipped_s` in all the streams at once: most
    of that is given as a gap of whole seconds.
    """
    feeds = {key: _Feed(audio) for key, audio in streams.items()}
    while feeds:
        if all(f.silent_s >= _SILENCE_BEFORE_S and f.gap_s > skipped_s for f in feeds.values()):
            seconds = int(min(feed.gap_s for feed in feeds.values())) - _SILENCE_AFTER_S
            for feed in feeds.values():
                feed.gap_s -= seconds
            yield Gap(seconds)
        key = min(feeds, key=position)
        yield key, (block := feeds[key].next())
        if block is None:
            del feeds[key]


def side_by_side(streams: Sequence[Audio]) -> Iterator[Signal]:
    """All their channels as one (channels, samples) at the timeline's rate."""
    resamplers = [Resampler(each.rate, each.channels) for each in streams]
    held, going = [each.silence(0) for each in streams], {*range(len(streams))}
    for step in in_step(dict(enumerate(streams)), lambda n: held[n].shape[1], LONGEST_SILENCE_S):
        if isinstance(step, Gap):
            streams[0].notes.add(f"{streams[0].label}: a gap of {step.seconds} s is left out")
            continue
        number, block = step
        if ended := block is None:
            going.remove(number)
        more = resamplers[number](streams[number].silence(0) if block is None else block, ended)
        held[number] = np.hstack([held[number], more])
        lengths = [each.shape[1] for each in held]
        size = min((lengths[number] for number in going), default=max(lengths))
        yield np.vstack(
            [
                np.pad(each[:, :size], ((0, 0), (0, max(size - n, 0))))
                for each, n in zip(held, lengths, strict=True)
            ]
        )
        held[:] = [each[:, size:] for each in held]
