"""Energy and signal-to-noise ratio (Wolf 2013, section 3.1.1)."""

import numpy as np

from micpick_dsp.quantiles import quantile
from micpick_dsp.types import Features, Flags, Scores

# Of the frames, taken to be pause. More counts speech as noise in dense talk; less rests on few
# frames.
_QUIET_SHARE = 0.1
_SMOOTHING = 5  # frames. Fewer take the noise's own dips for its level; more fill short pauses
SNR_RANGE_DB = (-20.0, 80.0)  # keeps a silent or noiseless channel's figure finite
UNHEARD_DB = -10
"""A channel with no more SNR has none of the talk, as a track has none of another's."""


def energy_db(bands: Features) -> Scores:
    """Mean square of (channels, bands, frames), in dB below full scale."""
    return np.asarray(
        10 * np.log10(bands.sum(axis=1, dtype=np.float64).mean(axis=1) + 1e-12), np.float64
    )


def noise_energy(energy: Features) -> float:
    """The mean energy of the frames of (frames,) that hold only the steady background."""
    smooth = np.convolve(energy, np.ones(_SMOOTHING) / _SMOOTHING, "valid")
    # A low quantile alone would fall short of the mean; it only tells which frames to average.
    return float(smooth[smooth <= 2 * quantile(smooth, _QUIET_SHARE)].mean())


def snr_db(bands: Features, present: Flags, speech: Flags) -> Scores:
    """Energy of the speech, less the noise, over that of the noise.

    The noise is the steady background: one that comes and goes is undercounted.

    Args:
        bands: (channels, bands, frames), with some pause in it.
        present: (channels, frames) frames that are not digital silence.
        speech: (frames,)
    """
    ratios = np.zeros(len(bands))
    spoken = np.flatnonzero(speech)
    during = slice(spoken[0], spoken[-1] + 1) if len(spoken) else slice(None)
    for channel, energy in enumerate(bands.sum(axis=1)):
        if present[channel].sum() >= _SMOOTHING:
            noise = noise_energy(energy[present[channel]]) + 1e-20
            ratios[channel] = float(energy[during].mean()) / noise - 1
    return np.asarray(np.clip(10 * np.log10(np.maximum(ratios, 1e-9)), *SNR_RANGE_DB), np.float64)
