"""Class separability (Wolf 2013, eq. 3.2 to 3.4)."""

from typing import TYPE_CHECKING

import numpy as np

from micpick_dsp.spectra import band_energies, cosine_transform
from micpick_dsp.types import Features, Indices

if TYPE_CHECKING:
    from micpick_models.first_pass import FirstPass

_CEPSTRA = 13  # as is usual for MFCCs: higher ones tell little about the phone


def scatter_ratio(features: Features, classes: Indices) -> float:
    """trace(Sw^-1 Sb) of (samples, dimensions) in (samples,) classes."""
    _, member, counts = np.unique(classes, return_inverse=True, return_counts=True)
    means = (np.eye(len(counts))[member].T @ features / counts[:, None])[member]
    within, between = features - means, means - features.mean(axis=0)
    scatter = within.T @ within
    # One utterance gives few samples, so the matrix needs help to stay invertible.
    scatter += np.eye(len(scatter)) * (np.trace(scatter) * 1e-4 + 1e-9)
    return float(np.trace(np.linalg.solve(scatter, between.T @ between)))


def class_separability(first_pass: "FirstPass") -> float:
    """How well cepstra tell apart the phones that the channel's own alignment finds."""
    at, phones = first_pass.phone_frames()
    if len(np.unique(phones)) < 2:
        return 0.0
    bands = band_energies(first_pass.acoustics.audio)
    cepstra = cosine_transform()[:_CEPSTRA] @ np.log(bands + bands.mean() * 1e-7 + 1e-30)
    return scatter_ratio(cepstra.T[at.clip(0, bands.shape[1] - 1)], phones)
