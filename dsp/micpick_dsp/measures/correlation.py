"""Multichannel cross-correlation coefficient: distrust the channel unlike all the others."""

import numpy as np

from micpick_dsp.alignment import cross_correlation, shifted
from micpick_dsp.measures.evidence import Evidence
from micpick_dsp.types import Scores, to_samples

_MOST_LAG = to_samples(0.2)  # as `MOST_CHANNEL_LAG`; a wider search meets higher chance peaks
_LONGEST = to_samples(3.0)  # more costs time, and lets devices' clocks drift apart


def mccc(evidence: Evidence) -> Scores:
    """Share of each channel's energy that the others explain once they are aligned, 0 to 1.

    With R the matrix of correlation coefficients, the squared MCCC is 1 - det R. Leaving channel
    m out divides det R by 1 - this share, so it says how much m adds to the MCCC.
    """
    audio = np.stack([evidence.audio(c)[:_LONGEST] for c in range(len(evidence.bands))])
    reference = audio[evidence.trusted.argmax()]
    lags = np.abs(cross_correlation(reference, audio, _MOST_LAG)).argmax(axis=1) - _MOST_LAG
    aligned = np.array([shifted(x, lag) for x, lag in zip(audio, lags, strict=True)], np.float64)
    aligned -= aligned.mean(axis=1, keepdims=True)
    aligned /= np.linalg.norm(aligned, axis=1, keepdims=True) + 1e-20
    coefficients = aligned @ aligned.T
    np.fill_diagonal(coefficients, 1 + 1e-6)
    return np.asarray(np.clip(1 - 1 / np.diag(np.linalg.inv(coefficients)), 0, 1), np.float64)
