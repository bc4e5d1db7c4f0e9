"""Measures from the posteriors of the HMM states."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding

_GAPS = range(4, 33, 4)  # frames: about 100 to 800 ms


def entropy(decoding: "Decoding", frames: slice = slice(None)) -> float:
    """Mean over frames, in nats. Lower is better."""
    logps = decoding.log_posteriors[frames]
    return float(-(np.exp(logps) * logps).sum(axis=1).mean())


def m_measure(decoding: "Decoding") -> float:
    """Mean symmetric divergence of posteriors a phone or more apart; distortion blurs them."""
    logps = decoding.log_posteriors
    shares = np.exp(logps)
    divergences = [
        ((shares[gap:] - shares[:-gap]) * (logps[gap:] - logps[:-gap])).sum(axis=1).mean()
        for gap in _GAPS
        if gap < len(logps)
    ]
    return float(np.mean(divergences or [0]))
