"""Speech activity of each channel of a device, whatever its gain."""

import numpy as np
import webrtcvad
from scipy import fft

from micpick_dsp.front import marks
from micpick_dsp.spectra import BANDS, FRAME, band_edges_hz, power
from micpick_dsp.types import RATE, Features, Flags, Signal

STEP_FRAMES = 10
STEP = STEP_FRAMES * FRAME
"""Samples analysed at a time: 100 ms, a whole number of periods of both 50 and 60 Hz mains."""

_SPEECH_BANDS = slice(*np.searchsorted(band_edges_hz()[1:-1], (200, 4000)))
_FLOOR_STEPS = 50
_WARM_UP_STEPS = 8
_ABOVE_FLOOR = 2.0
_BELOW_PEAK = 10 ** (-38 / 10)
_VAD_FRAME = 2 * FRAME
_VAD_FLOOR, _VAD_PEAK = 10 ** (-36 / 10), 10 ** (-16 / 10)
_PITCH_WINDOW = np.hanning(STEP // 2).astype(np.float32)
_PITCH_BINS = slice(5, 130)  # 80 to 2000 Hz of a 1024-point transform
_PITCH_LAGS = np.cos(2 * np.pi / 1024 * np.outer(np.arange(5, 130), np.arange(40, 220))).astype(
    "f4"
)
_PITCH_STRENGTH = 0.42
_VOICED_STEPS = 3


class Activity:
    """Attributes are per channel, and as of the latest step.

    Attributes:
        floor: (channels, BANDS) the least energy of the last five seconds.
        peak: (channels,) the energy of the loudest recent speech.
    """

    def __init__(self, channels: int) -> None:
        self._vads = [webrtcvad.Vad(1) for _ in range(channels)]
        self._recent = np.full((_FLOOR_STEPS, channels, BANDS), np.inf, np.float32)
        self._steps = 0
        self._heard_steps = np.zeros(channels, int)
        self._since_voiced = np.full(channels, _VOICED_STEPS)
        self.floor = np.full((channels, BANDS), 1e-14, np.float32)
        self.peak = np.full(channels, 1e-14, np.float32)

    def step(self, audio: Signal, bands: Features, flat: Flags) -> marks.Marks:
        """Mark the ACTIVE and VOICED frames of one step.

        Args:
            audio: (channels, STEP)
            bands: (channels, BANDS, STEP_FRAMES)
            flat: (channels, STEP_FRAMES) frames of digital silence.
        """
        self._track_floor(bands, whole=flat.sum(axis=1) == 0)
        energy = bands[:, _SPEECH_BANDS].sum(axis=1)
        loudest = energy.max(axis=1)
        self.peak = np.maximum(self.peak * np.float32(0.98), loudest + np.float32(1e-14))
        above = (bands[:, _SPEECH_BANDS] / self.floor[:, _SPEECH_BANDS, None]).mean(axis=1)
        # Over 50 ms the noise varies little enough for a threshold this close to it.
        above = above.reshape(len(above), 2, -1).mean(axis=2).repeat(STEP_FRAMES // 2, axis=1)
        # A stream may start in mid-word. Until there is a floor to trust, only pitch can tell.
        cold = self._heard_steps < _WARM_UP_STEPS
        active = (above > _ABOVE_FLOOR) | cold[:, None]
        active &= (energy > self.peak[:, None] * _BELOW_PEAK) & ~flat & self._webrtc(audio, cold)
        self._since_voiced += 1
        if len(heard := np.flatnonzero(active.any(axis=1))):
            self._since_voiced[heard[_has_pitch(audio[heard])]] = 0
        voiced = self._since_voiced < _VOICED_STEPS
        active &= (voiced | ~cold)[:, None]
        return np.asarray((active * marks.ACTIVE + voiced[:, None] * marks.VOICED), np.uint16)

    def _track_floor(self, bands: Features, whole: Flags) -> None:
        # Digital silence says nothing about the noise that comes back after it.
        mean = np.where(whole[:, None], bands.mean(axis=2), np.inf)
        self._recent[self._steps % _FLOOR_STEPS] = mean
        self._steps += 1
        self._heard_steps += whole
        least = self._recent.min(axis=0)
        floor = np.where(np.isfinite(least), least, self.floor)
        self.floor = np.maximum(floor, floor.max(axis=1, keepdims=True) * 1e-6 + 1e-14)

    def _webrtc(self, audio: Signal, cold: Flags) -> Flags:
        """webrtcvad depends on level, so each channel is brought to the same one first."""
        floor = np.where(cold, 1e-14, self.floor[:, _SPEECH_BANDS].sum(axis=1))
        gain = np.sqrt(np.minimum(_VAD_FLOOR / floor, _VAD_PEAK / self.peak)) * 2**15
        pcm = np.clip(audio * gain[:, None], -(2**15), 2**15 - 1).astype(np.int16)
        speech = [
            [vad.is_speech(frame.tobytes(), RATE) for frame in frames]
            for vad, frames in zip(self._vads, pcm.reshape(len(pcm), -1, _VAD_FRAME), strict=True)
        ]
        return np.repeat(speech, _VAD_FRAME // FRAME, axis=1)


def _has_pitch(audio: Signal) -> Flags:
    """Whether either half of each channel's step has evenly spaced harmonics."""
    spectra = fft.rfft(audio.reshape(len(audio), 2, -1) * _PITCH_WINDOW, 1024)[..., _PITCH_BINS]
    # Magnitudes and not powers, so that one strong resonance does not pass for a voice.
    sizes = np.sqrt(power(spectra))
    strength = (sizes @ _PITCH_LAGS).max(axis=-1) / (sizes.sum(axis=-1) + 1e-20)
    return np.asarray(strength.max(axis=1) > _PITCH_STRENGTH)
