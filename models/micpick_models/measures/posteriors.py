"""Measures from the posteriors of the HMM states."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from micpick_models.acoustics import Acoustics

_GAPS = range(4, 33, 4)  # frames: about 100 to 800 ms


def entropy(acoustics: "Acoustics", frames: slice = slice(None)) -> float:
    """Mean over frames, in nats. Lower is better."""
    logps = acoustics.log_posteriors[frames]
    return float(-(np.exp(logps) * logps).sum(axis=1).mean())


def m_measure(acoustics: "Acoustics") -> float:
    """Mean symmetric divergence of posteriors a phone or more apart; distortion blurs them."""
    logps = acoustics.log_posteriors
    shares = np.exp(logps)
    divergences = [
        ((shares[gap:] - shares[:-gap]) * (logps[gap:] - logps[:-gap])).sum(axis=1).mean()
        for gap in _GAPS
        if gap < len(logps)
    ]
    return float(np.mean(divergences or [0]))
