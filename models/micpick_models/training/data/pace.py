"""Faster and slower speech, and higher and lower voices."""

from contextlib import suppress

import av
import numpy as np
import soxr
from numpy.random import Generator

from micpick_dsp.types import RATE, Signal

_SPEEDS = 0.87, 1.13  # about two semitones each way. Further, a voice no longer sounds natural
# People talk faster than they read aloud.
_TEMPOS, _TEMPO_SHARE = (0.8, 1.5), 0.5


def another_talker(rng: Generator, clean: Signal) -> Signal:
    """The same words in another voice, and often at another pace."""
    x = np.asarray(soxr.resample(clean, RATE * rng.uniform(*_SPEEDS), RATE), np.float32)
    return at_tempo(x, rng.uniform(*_TEMPOS)) if rng.random() < _TEMPO_SHARE else x


def at_tempo(audio: Signal, tempo: float) -> Signal:
    """(samples,) `tempo` times as fast, at the same pitch."""
    graph = av.filter.Graph()
    graph.link_nodes(
        graph.add_abuffer(sample_rate=RATE, format="flt", layout="mono"),
        graph.add("atempo", str(tempo)),
        graph.add("abuffersink"),
    ).configure()
    frame = av.AudioFrame.from_ndarray(audio[None], format="flt", layout="mono")
    frame.sample_rate = RATE
    graph.push(frame)
    graph.push(None)
    pieces = [audio[:0]]
    with suppress(av.EOFError):
        while isinstance(piece := graph.pull(), av.AudioFrame):
            pieces.append(np.asarray(piece.to_ndarray()[0], np.float32))
    return np.concatenate(pieces)
