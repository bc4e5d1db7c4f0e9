"""Speech activity of each channel of a device, whatever its gain."""

import numpy as np
import webrtcvad

from micpick_dsp.front import marks
from micpick_dsp.spectra import BANDS, FRAME, band_edges_hz, rfft
from micpick_dsp.types import RATE, Features, Flags, Signal

STEP_FRAMES = 10
STEP = STEP_FRAMES * FRAME
"""Samples analysed at a time: 100 ms, a whole number of periods of both 50 and 60 Hz mains."""

# Above rumble and the strongest hum, and no higher than a telephone reaches.
_SPEECH_BANDS = slice(*np.searchsorted(band_edges_hz()[1:-1], (200, 4000)))
_FLOOR_STEPS = 50  # fewer follow a new noise sooner, and take the dips of long talk for the floor
_WARM_UP_STEPS = 8  # fewer may hold no pause, so that a first word becomes the floor
_ABOVE_FLOOR = 2.0  # 3 dB. Lower takes the noise's own ripple for speech; higher loses far talkers
_HALF_MEANS = np.kron(np.eye(2), np.full((5, 5), 1 / 5 / len(range(BANDS)[_SPEECH_BANDS])))
# On a very clean channel, breath and echo stand above the floor too. A narrower range would lose a
# soft talker who follows a loud one.
_BELOW_PEAK = 10 ** (-38 / 10)
_VAD_FRAME = 2 * FRAME  # webrtcvad takes 10, 20 or 30 ms; this is the longest that divides a step
# The most that noise and speech are brought to for webrtcvad. Louder, it calls noise speech or the
# peaks clip; quieter, it misses soft speech.
_VAD_FLOOR, _VAD_PEAK = 10 ** (-36 / 10), 10 ** (-16 / 10)
# 64 ms: long enough to part a deep voice's harmonics, short enough for its pitch to hold.
_PITCH_WINDOW = np.hanning(1024).astype(np.float32)
_PITCH_BINS = np.arange(5, 60)  # 80 to 940 Hz
# A comb for each period from 40 to 229 samples: a talker's pitch, 400 down to 70 Hz.
_PITCH_LAGS = np.cos(np.outer(_PITCH_BINS, np.arange(40, 230)) * np.pi / 512).astype(np.float32)
_PITCH_LAGS -= _PITCH_LAGS.mean(axis=0)
# The envelope is the mean over 156 Hz either way. Narrower, it would follow the harmonics.
_NEIGHBOURS = (np.abs(_PITCH_BINS - _PITCH_BINS[:, None]) <= 10).astype(np.float32)
_NEIGHBOURS /= _NEIGHBOURS.sum(axis=0)
# Lower lets knocks and noise pass for a voice; higher misses one in noise or echo.
_PITCH_STRENGTH = 0.23 * len(_PITCH_BINS)
# For which a pitch vouches for a channel. Fewer drop the consonants and pauses between vowels; more
# let the typing after a word pass for talk.
_VOICED_STEPS = 8
_CLICK = 100  # times the energy that lasts for half a step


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
        ranked, faded = np.sort(energy, axis=1) + np.float32(1e-14), self.peak * np.float32(0.98)
        peak = np.maximum(faded, ranked[:, -1])
        # A click is no speech, and must not leave the channel deaf to a weak voice.
        self.peak = np.maximum(faded, np.minimum(peak, ranked[:, STEP_FRAMES // 2] * _CLICK))
        above = (1 / self.floor[:, None, _SPEECH_BANDS]) @ bands[:, _SPEECH_BANDS]
        # Over 50 ms the noise varies little enough for a threshold this close to it.
        above = above[:, 0] @ _HALF_MEANS
        # A stream may start in mid-word. Until there is a floor to trust, only pitch can tell.
        cold = self._heard_steps < _WARM_UP_STEPS
        active = (above > _ABOVE_FLOOR) | cold[:, None]
        active &= (energy > peak[:, None] * _BELOW_PEAK) & ~flat & self._webrtc(audio, cold, peak)
        self._since_voiced += 1
        # A channel that has just been voiced stays so for a while, and need not be asked again.
        if len(heard := np.flatnonzero(active.any(axis=1) & (self._since_voiced > 2))):
            self._since_voiced[heard[has_pitch(audio[heard])]] = 0
        voiced = self._since_voiced < _VOICED_STEPS
        active &= (voiced | ~cold)[:, None]
        return np.asarray((active * marks.ACTIVE + voiced[:, None] * marks.VOICED), np.uint16)

    def _track_floor(self, bands: Features, whole: Flags) -> None:
        # Digital silence says nothing about the noise that comes back after it.
        mean = np.where(whole[:, None], bands.sum(axis=2) / STEP_FRAMES, np.inf)
        self._recent[self._steps % _FLOOR_STEPS] = mean
        self._steps += 1
        self._heard_steps += whole
        least = self._recent.min(axis=0)
        floor = np.where(np.isfinite(least), least, self.floor)
        self.floor = np.maximum(floor, floor.max(axis=1, keepdims=True) * 1e-6 + 1e-14)

    def _webrtc(self, audio: Signal, cold: Flags, peak: Features) -> Flags:
        """webrtcvad depends on level, so each channel is brought to the same one first."""
        floor = np.where(cold, 1e-14, self.floor[:, _SPEECH_BANDS].sum(axis=1))
        gain = np.sqrt(np.minimum(_VAD_FLOOR / floor, _VAD_PEAK / peak)) * 2**15
        pcm = (audio * gain[:, None]).clip(-(2**15), 2**15 - 1).astype(np.int16).tobytes()
        size, each = 2 * _VAD_FRAME, STEP // _VAD_FRAME
        speech = [
            self._vads[n // each].is_speech(pcm[n * size : (n + 1) * size], RATE, _VAD_FRAME)
            for n in range(len(pcm) // size)
        ]
        return np.array(speech).reshape(-1, each).repeat(_VAD_FRAME // FRAME, axis=1)


def has_pitch(audio: Signal) -> Flags:
    """Whether each channel's step has evenly spaced harmonics, the same at its start and end."""
    ends = np.array([audio[:, : len(_PITCH_WINDOW)], audio[:, -len(_PITCH_WINDOW) :]])
    sizes = np.abs(rfft(ends * _PITCH_WINDOW)[..., _PITCH_BINS])
    # Without its envelope, so that the one resonance of a struck cup does not pass for a voice.
    ripple = sizes / (sizes @ _NEIGHBOURS + sizes.max(axis=-1, keepdims=True) * 0.01 + 1e-20)
    return np.asarray(((ripple[0] + ripple[1]) / 2 @ _PITCH_LAGS).max(axis=1) > _PITCH_STRENGTH)
