"""Single-channel stages that scale the short-time spectrum. All take and give (samples,)."""

import numpy as np

from micpick_dsp.spectra import BIN_HZ, fast_size, istft, rfft, stft
from micpick_dsp.types import RATE, Features, Signal

_HOP = 256  # half a window, the least overlap that resynthesis needs
# The noise estimate remembers about 0.3 s. Shorter takes long vowels for noise; longer lags behind
# a noise that changes.
_INTEGRATION = 0.95
_LEAST_GAIN = 0.25  # -12 dB. Lower removes more noise, but leaves musical tones
_MEAN_SPAN_S = 5.0  # shorter flattens the phones themselves; longer follows a change later
# More would amplify the noise in bands that the microphone does not pass.
_MOST_EQUALISATION = np.log(10 ** (12 / 20))
_SMOOTH_BINS = 17  # about 500 Hz: wider than a voice's harmonics are apart, so that they stay
# That vote on the mains frequency. More fix it finer for a buzz, and add only noise for a low hum.
_HUM_HARMONICS = 40
_HUM_PROMINENCE = 4.0  # over the 25 Hz around it. Lower notches speech; higher leaves faint hum


def subtract_noise(audio: Signal) -> Signal:
    """Extended spectral subtraction: a Wiener filter tracks whatever changes slower than speech.

    It works on magnitudes, and needs no speech detector.
    """
    spectrum = stft(audio, _HOP)
    sizes = np.abs(spectrum).T + np.float32(1e-12)
    noise, speech = np.quantile(sizes, 0.3, axis=0), np.zeros(sizes.shape[1])
    gains = np.empty_like(sizes)
    for time, size in enumerate(sizes):
        # The present frame's excess comes in too, or every onset would be taken for noise.
        speech = np.maximum(speech, size - 3 * noise)
        instant = size * noise / np.sqrt(noise**2 + speech**2)
        noise = _INTEGRATION * noise + (1 - _INTEGRATION) * instant
        speech = np.abs(size - noise)
        gains[time] = 1 - instant / size
    return istft(spectrum * np.maximum(gains.T, _LEAST_GAIN), len(audio), _HOP)


def _running_mean(values: Features, span: int) -> Features:
    """Along the last axis, over a centred window that shrinks at the edges."""
    sums = np.pad(values.cumsum(axis=-1), [(0, 0)] * (values.ndim - 1) + [(1, 0)])
    at = np.arange(values.shape[-1])
    low, high = np.maximum(at - span // 2, 0), np.minimum(at + span // 2 + 1, len(at))
    return np.asarray((sums[..., high] - sums[..., low]) / (high - low), np.float32)


def normalize_mean(audio: Signal) -> Signal:
    """Running spectral mean normalization, the waveform's equivalent of cepstral mean subtraction.

    The mean log spectrum of five seconds is moved to that of speech in general: level up to
    500 Hz, then falling 6 dB an octave.
    """
    spectrum = stft(audio, _HOP)
    sizes = np.abs(spectrum)
    mean = _running_mean(
        np.log(sizes + sizes.mean() * 1e-3 + 1e-20), int(_MEAN_SPAN_S * RATE / _HOP)
    )
    usual = -np.log(np.maximum(BIN_HZ, 500))
    error = _running_mean(usual - mean.T, _SMOOTH_BINS).T
    gains = np.clip(error - np.median(error, axis=0), -_MOST_EQUALISATION, _MOST_EQUALISATION)
    return istft(spectrum * np.exp(gains), len(audio), _HOP)


def notch_hum(audio: Signal) -> Signal:
    """Take out the harmonics of the mains, found near 50 or 60 Hz, where they stand out."""
    size = fast_size(max(4 * len(audio), 4 * RATE))
    spectrum = rfft(audio, size)
    sizes, bins_per_hz = np.abs(spectrum), size / RATE
    prominence = sizes / (_running_mean(sizes, int(25 * bins_per_hz)) + 1e-12)
    mains_hz = np.concatenate([np.arange(-0.5, 0.5, 0.005) + nominal for nominal in (50, 60)])
    combs = np.rint(np.outer(mains_hz, np.arange(1, _HUM_HARMONICS + 1)) * bins_per_hz).astype(int)
    hum_hz = mains_hz[prominence[combs].sum(axis=1).argmax()]
    harmonics = np.arange(1, int(RATE / 2 / hum_hz))
    found = harmonics[
        prominence[np.rint(harmonics * hum_hz * bins_per_hz).astype(int)] > _HUM_PROMINENCE
    ]
    # Fitting each tone and subtracting it makes a notch as narrow as the utterance allows.
    turn = np.exp(2j * np.pi * hum_hz / RATE * np.arange(len(audio)))
    tone, clean = np.ones_like(turn), audio.astype(np.float64)
    for harmonic in range(1, found.max(initial=0) + 1):
        tone *= turn
        if harmonic in found:
            clean -= (2 * np.vdot(tone, clean) / len(audio) * tone).real
    return clean.astype(np.float32)
