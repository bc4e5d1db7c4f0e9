"""How much of a sound is a voice's vowels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from micpick_dsp.quantiles import quantile
from micpick_dsp.spectra import FRAME
from micpick_dsp.types import RATE, Signal

_WINDOW, _FFT = 640, 1024  # two periods of the deepest voice, with room for their lags
_LOWEST_HZ, _HIGHEST_HZ = 60, 400  # of a talker's pitch; a sneeze or a squeak lies above
_HARMONICS_HZ = 70, 1500  # above mains and rumble; higher harmonics blur as the pitch moves
_PERIODIC = 0.7  # the correlation of one period with the next
_ABOVE_FLOOR = 4.0  # hum is periodic too, but never rises above itself
_HANN = np.hanning(_WINDOW)


def voiced_share(audio: Signal) -> float:
    """The share of (samples,)'s energy in frames that have a talker's pitch.

    An answer of one word has over 0.8 in a quiet room; a tick or a sneeze, mostly under 0.3.
    """
    padded = np.pad(audio - audio.mean(), (0, max(_WINDOW - len(audio), 0)))
    hz = np.fft.rfftfreq(_FFT, 1 / RATE)
    frames = sliding_window_view(padded, _WINDOW)[::FRAME] * _HANN
    spectra = np.abs(np.fft.rfft(frames, _FFT)) ** 2 * (hz > _HARMONICS_HZ[0])
    lags = RATE // _LOWEST_HZ
    products = np.fft.irfft(spectra * (hz < _HARMONICS_HZ[1]))[:, :lags]
    taper = np.fft.irfft(np.abs(np.fft.rfft(_HANN, _FFT)) ** 2)[:lags]
    alike = products / (products[:, :1] + 1e-30) / (taper / taper[0])
    peaks = alike * ((alike > np.roll(alike, 1, 1)) & (alike >= np.roll(alike, -1, 1)))
    peaks[:, 0] = peaks[:, -1] = 0
    best = peaks.max(axis=1)
    # Every multiple of the period is a peak too, so the first that is nearly as high counts.
    periods = (peaks >= 0.9 * best[:, None]).argmax(axis=1)
    energy = spectra.sum(axis=1)
    voiced = (best > _PERIODIC) & (periods > RATE // _HIGHEST_HZ)
    voiced &= energy > _ABOVE_FLOOR * quantile(energy, 0.1)
    return float(energy[voiced].sum() / (energy.sum() + 1e-30))
