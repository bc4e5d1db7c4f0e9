"""Where one voice gives way to another, for talkers whom no microphone can tell apart."""

from itertools import groupby, pairwise

import numpy as np

from micpick_dsp.types import Flags

# Frames that each of two voices must have to itself. Less is often one talker's laugh or whisper.
_LEAST_ALONE = 120


def voice_changes(voices: Flags) -> list[tuple[int, int]]:
    """For each change, the frame at which one voice was last alone and that where the next is.

    Args:
        voices: (voices, frames) who is heard.
    """
    frames = np.flatnonzero(voices.sum(axis=0) == 1)
    alone = zip(voices.argmax(axis=0)[frames].tolist(), frames.tolist(), strict=True)
    runs = [list(run) for _, run in groupby(alone, key=lambda item: item[0])]
    lasting = [run for run in runs if len(run) >= _LEAST_ALONE]
    return [(a[-1][1] + 1, b[0][1]) for a, b in pairwise(lasting) if a[0][0] != b[0][0]]
