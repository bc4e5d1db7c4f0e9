"""Blind cepstral distance, with no clean reference."""

import numpy as np

from micpick_dsp.measures.evidence import Evidence
from micpick_dsp.spectra import cosine_transform
from micpick_dsp.types import Scores

# The usual twelve of speech recognition. The zeroth is only the level; higher ones are fine detail.
_COEFFICIENTS = slice(1, 13)


def cepstral_distance(evidence: Evidence) -> Scores:
    """Mean distance of each channel's cepstra from those of the mean log spectrum of all.

    That mean is a picture of the room's reverberation, so the farthest channel is the cleanest.
    Each channel's own mean is taken off first, or an odd frequency response would win.
    """
    bands = evidence.bands[..., evidence.speech] if evidence.speech.any() else evidence.bands
    logs = np.log(bands + bands.mean(axis=(1, 2), keepdims=True) * 1e-5 + 1e-30)
    cepstra = cosine_transform()[_COEFFICIENTS] @ logs
    cepstra -= cepstra.mean(axis=2, keepdims=True)
    reference = cepstra[evidence.trusted].mean(axis=0)
    # Measured away from a flat spectrum: a channel that hears only noise is far off, but inward.
    outward = np.sign(np.linalg.norm(cepstra, axis=1) - np.linalg.norm(reference, axis=0))
    distances = np.linalg.norm(cepstra - reference, axis=1) * outward
    return np.asarray(distances.mean(axis=1), np.float64)
