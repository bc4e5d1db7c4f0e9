"""Takes out of a channel what it repeats of a track: callers in a loudspeaker, or in a mix.

It goes by the energy in each band, not by the waveform, so a drifting clock, a codec or a
loudspeaker that distorts does it little harm.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.spectra import BANDS, FRAME, band_edges_hz, irfft, rfft
from micpick_dsp.types import RATE, Features, Flags, Signal

_RINGING, _SLACK = 60, 3  # frames for which a room repeats a sound, and by which a lag may be out
MEMORY = _RINGING + 2 * _SLACK
"""Frames that `spread` needs from before those that it gives."""
AHEAD = _SLACK
# 0.7 dB a frame, as in a room that rings for 0.85 s. Slower, an answer loses its first syllable.
_TAIL = np.r_[0.85 ** np.arange(_RINGING, 0, -1), np.ones(2 * _SLACK + 1)].astype(np.float32)
_FRESH = 0.3  # below that share of its spread, a dry copy has nothing left to measure
_LOUD = 0.03  # of a band's peak: frames below say more of the noise than of the echo
# Sound is a channel's own if that share of it is this far above the echo that is expected. With
# less, echo opens turns; with more, those who talk over a caller are lost.
_OWN_SHARE, _ABOVE_ECHO = 0.25, 8.0
# Frames over which `own_sound` judges. Fewer let a flicker of echo pass; more blur a talker's
# start.
SMOOTHED = 5
# How many times the estimated echo is subtracted; the least gain under a channel's own sound; and
# the gain on echo alone. Harsher ones damage talk over a caller; milder ones leave echo.
_SUBTRACTED, _FLOOR, _FLOOR_OF_ECHO = 1.5, 0.1, 0.02
_WINDOW = np.sqrt(np.hanning(2 * FRAME + 1)[:-1]).astype(np.float32)
_BIN_HZ = np.fft.rfftfreq(2 * FRAME, 1 / RATE)
_TO_BINS = np.array([np.interp(_BIN_HZ, band_edges_hz()[1:-1], x) for x in np.eye(BANDS)], "f4")


def spread(track: Features) -> Features:
    """(BANDS, MEMORY + frames) to (BANDS, frames): as in a room, and AHEAD frames behind."""
    return np.asarray((sliding_window_view(track, len(_TAIL), axis=1) * _TAIL).max(axis=2))


def coupling(heard: Features, track: Features) -> Features:
    """(BANDS,) how much of a track a channel hears, while others talk over it at times.

    Args:
        heard, track: (BANDS, frames), and the track's as for `spread`.
    """
    expected = spread(track)
    fresh = track[:, MEMORY - AHEAD : -AHEAD] >= _FRESH * expected
    loud = fresh & (expected >= _LOUD * expected.max(axis=1, keepdims=True))
    loud[:, -1] |= ~loud.any(axis=1)
    ratios = np.sort(np.where(loud, heard / (expected + 1e-20), np.inf), axis=1)
    return np.asarray(ratios[np.arange(BANDS), loud.sum(axis=1) // 2], np.float32)


def own_sound(heard: Features, echo: Features, noise: Features) -> Flags:
    """(BANDS, SMOOTHED - 1 + frames) each, and (BANDS, 1), to (frames,): not echo alone."""
    weights = 1 / (noise + 0.01 * np.maximum(heard, echo).mean(axis=1, keepdims=True) + 1e-20)
    sums = [
        np.convolve(
            (weights * np.maximum(heard - above, 0)).sum(axis=0), np.ones(SMOOTHED), "valid"
        )
        for above in (2 * noise + _ABOVE_ECHO * echo, 2 * noise)
    ]
    return np.asarray(sums[0] >= _OWN_SHARE * sums[1])


class Suppressor:
    """For a stream. Its output is one frame behind."""

    def __init__(self) -> None:
        self._rest: Signal | None = None

    def __call__(self, audio: Signal, heard: Features, echo: Features, own: Flags) -> Signal:
        """Takes (1 + frames) * FRAME samples, and gives all but the last FRAME of them anew."""
        gains = np.sqrt(np.maximum(1 - _SUBTRACTED * echo / (heard + 1e-20), _FLOOR**2))
        gains = np.where(own, gains, _FLOOR_OF_ECHO).astype(np.float32)
        spectra = rfft(sliding_window_view(audio, 2 * FRAME)[::FRAME] * _WINDOW)
        frames = irfft(spectra * (gains.T @ _TO_BINS), 2 * FRAME) * _WINDOW
        first = audio[:FRAME] * _WINDOW[FRAME:] ** 2 if self._rest is None else self._rest
        self._rest = frames[-1, FRAME:]
        return np.asarray(frames[:, :FRAME] + np.vstack([first, frames[:-1, FRAME:]])).ravel()
