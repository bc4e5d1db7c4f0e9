"""What the segmentation network's voices say: where one gives way to another, and to none."""

from itertools import groupby, pairwise

import numpy as np

from micpick_dsp.front.segmenter import Span
from micpick_dsp.types import Flags

# Frames that each of two voices must have to itself. With more, short answers go to the speaker
# before them; with fewer, one talker's laugh or whisper is cut off from their words.
_LEAST_ALONE = 40
# With no gap or overlap between them each needs more: the network may change its mind in a word.
_BETWEEN, _SURELY = 2, 120
_LEAST_PAUSE = 120  # frames without any voice. Shorter ones lie within sentences


def voice_changes(voices: Flags) -> list[tuple[int, int]]:
    """For each change, the frame at which one voice was last alone and that where the next is.

    Args:
        voices: (voices, frames) who is heard.
    """
    frames = np.flatnonzero(voices.sum(axis=0) == 1)
    alone = zip(voices.argmax(axis=0)[frames].tolist(), frames.tolist(), strict=True)
    runs = [list(run) for _, run in groupby(alone, key=lambda item: item[0])]
    lasting = [run for run in runs if len(run) >= _LEAST_ALONE]
    return [
        (a[-1][1] + 1, b[0][1])
        for a, b in pairwise(lasting)
        if a[0][0] != b[0][0] and (b[0][1] - a[-1][1] > _BETWEEN or min(len(a), len(b)) >= _SURELY)
    ]


def pauses(voices: Flags) -> list[Span]:
    """The long spans of (voices, frames) in which none is heard."""
    edges = np.flatnonzero(np.diff(~voices.any(axis=0), prepend=False, append=False))
    spans = [Span(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
    return [span for span in spans if len(span) >= _LEAST_PAUSE]
