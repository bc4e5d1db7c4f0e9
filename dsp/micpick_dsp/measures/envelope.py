"""Envelope variance: reverberation and noise fill the dips between sounds, and so lower it."""

import numpy as np

from micpick_dsp.types import Features, Flags, Scores


def band_variances(bands: Features, present: Flags | None = None) -> Scores:
    """Variance of each band's envelope, free of gain and compressed (Wolf 2013, eq. 3.6, 3.7).

    Args:
        bands: (channels, bands, frames) filter-bank energies.
        present: (channels, frames) the frames to count. Digital silence is best left out: it
            is the deepest dip of all, and no sign of a good microphone.

    Returns:
        (channels, bands)
    """
    counted = np.ones(bands.shape[::2], bool) if present is None else present
    weights = (counted / np.maximum(counted.sum(axis=1, keepdims=True), 1)).astype("f4")[..., None]
    # The floor scales with the channel: a band that it does not pass stays flat at any gain.
    floor = bands.mean(axis=(1, 2), keepdims=True) * 1e-7 + np.float32(1e-30)
    logs = np.log(bands + floor)
    envelope = np.exp((logs - logs @ weights) * counted[:, None] / 3)
    variances = (np.square(envelope - envelope @ weights) @ weights)[..., 0]
    return np.where(variances > 1e-8, variances, 0).astype(np.float64)


def envelope_variance(
    bands: Features,
    present: Flags | None = None,
    band_weights: Scores | None = None,
    trusted: Flags | None = None,
) -> Scores:
    """Weighted mean over bands of each variance's share of the largest (Wolf 2013, eq. 3.8).

    Args:
        bands, present: As for `band_variances`.
        band_weights: (bands,), equal by default.
        trusted: (channels,) those that may set the largest variance; all by default.

    Returns:
        (channels,), from 0 to 1 for trusted channels; higher is better.
    """
    variances = band_variances(bands, present)
    largest = (variances if trusted is None else variances[trusted]).max(axis=0)
    shares = np.divide(variances, largest, out=np.zeros_like(variances), where=largest > 0)
    return np.asarray(np.average(shares, axis=1, weights=band_weights))
