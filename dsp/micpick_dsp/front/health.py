"""Faults of each channel of a device, found from its samples alone."""

import numpy as np

from micpick_dsp.front import marks
from micpick_dsp.front.activity import STEP, STEP_FRAMES, Activity
from micpick_dsp.spectra import FRAME, band_edges_hz
from micpick_dsp.types import Features, Flags, Signal

_CENTRES_HZ = band_edges_hz()[1:-1]
# Every microphone passes the middle. The high bands lie clear of all that an 8 kHz line can carry.
_MIDDLE = slice(*np.searchsorted(_CENTRES_HZ, (1000, 3000)))
_HIGH = slice(np.searchsorted(_CENTRES_HZ, 4800), None)

# Far below the energy of one step of 16-bit audio (1e-9), so that no real noise counts as silence.
FLAT_BELOW = 1e-13
_SILENT_STEPS = 10  # fewer call a lost packet or a short gate a mute; more report one later
_HUM_STEPS = 5  # a held vowel may repeat for a step or two; more would not fit in a pause
# A fall within 20 ms that no room allows. A smaller one takes stop consonants for gaps; a larger
# one misses gates that only turn the sound down.
_GATE_DROP = 10 ** (-35 / 10)
# Over the frames 20 ms before and 40 ms after. Less counts plosives; more misses keys under talk.
_CLICK_RISE = 10 ** (10 / 10)
_TINY = np.float32(1e-20)  # only keeps a division by silence finite

# Each fault has a running figure. It is raised above the first level and cleared below the second.
# The gap between the two levels keeps a fault from flickering. Lower ones bar usable microphones
# from winning; higher ones let a faulty one win.
_FAULTS = np.array([marks.DROPOUTS, marks.IMPULSIVE, marks.CLIPPING, marks.HUM, marks.NARROW_BAND])
_RAISE, _CLEAR = np.array(
    [
        (2.6, 1.0),  # gaps in about the last four seconds
        (6.0, 3.0),  # clicks in about the last three seconds
        (0.015, 0.005),  # share of samples on the rail while there is sound
        (0.02, 0.01),  # mains energy over that of the loudest speech
        (10**3.8, 10**3.3),  # speech energy from 1 to 3 kHz over that above 4.8 kHz
    ]
).T[:, :, None]


def movement(audio: Signal) -> Features:
    """(channels, STEP) to (channels, STEP_FRAMES): the energy of the first difference.

    It is below FLAT_BELOW in digital silence, at any constant value. And it stresses the high
    notes, in which a click stands out from a vowel.
    """
    frames = audio.reshape(len(audio), STEP_FRAMES, FRAME)
    steps = frames[..., 1:] - frames[..., :-1]
    return np.asarray(np.vecdot(steps, steps))


class Health:
    """`hum` is (channels,): the energy of the mains over that of the loudest recent speech."""

    def __init__(self, channels: int) -> None:
        self._previous = np.zeros((channels, STEP), np.float32)
        self._edges = np.zeros((channels, 6), np.float32)
        self._flat_steps = np.zeros(channels, int)
        self._ever_alive = np.zeros(channels, bool)
        self._was_gap = np.ones((channels, 1), bool)
        self._raised = np.zeros((len(_FAULTS), channels), bool)
        self._gaps, self._clicks, self._clipped, self._mains, self._loudest = np.zeros(
            (5, channels)
        )
        self._middle, self._high, self._speech_steps, self._repeats = np.zeros((4, channels))
        self.hum = np.zeros(channels)

    def step(
        self,
        audio: Signal,
        bands: Features,
        moved: Features,
        heard: marks.Marks,
        activity: Activity,
    ) -> marks.Marks:
        """The fault bits of each channel, (channels,), after one more step of `Activity`.

        `audio` has no offset; `moved` is its `movement`.
        """
        flat = moved < FLAT_BELOW
        silent = flat.all(axis=1)
        self._flat_steps = (self._flat_steps + 1) * silent
        self._ever_alive |= ~silent
        sounding = np.asarray((heard & marks.ACTIVE).any(axis=1))
        self._count_gaps_and_clicks(moved, flat)
        self._track_mains(audio, sounding)
        if sounding.any():
            self._track_clipping(audio, sounding)
            self._track_band(bands, activity, sounding & (heard[:, 0] & marks.VOICED > 0))
        narrow = self._middle / (self._high + _TINY) * (self._speech_steps > 12)
        self.hum = self._mains / (self._loudest + _TINY)
        figures = np.array([self._gaps, self._clicks, self._clipped, self.hum, narrow])
        self._raised = figures > np.where(self._raised, _CLEAR, _RAISE)
        faults = _FAULTS @ self._raised
        quiet = np.where(
            self._ever_alive, marks.MUTED * (self._flat_steps >= _SILENT_STEPS), marks.DEAD
        )
        return np.asarray(np.where(quiet, quiet, faults), np.uint16)

    def _count_gaps_and_clicks(self, moved: Features, flat: Flags) -> None:
        edges = np.concatenate([self._edges, moved], axis=1)
        self._edges = edges[:, -6:]
        # A gate cuts off a lasting sound; a click dies away as fast, but does not last.
        lasting = np.minimum(edges[:, :-6], edges[:, 4:-2])
        gap = np.concatenate([self._was_gap, flat | (edges[:, 6:] < lasting * _GATE_DROP)], axis=1)
        self._was_gap = gap[:, -1:]
        self._gaps = self._gaps * 0.975 + (gap[:, 1:] & ~gap[:, :-1]).any(axis=1)
        centre = edges[:, 2:-4]
        around = np.maximum(edges[:, :-6], edges[:, 6:])
        click = (
            (centre > around * _CLICK_RISE) & (centre > edges[:, 1:-5]) & (centre >= edges[:, 3:-3])
        )
        # The soft clicks of lips, and of a clock across the room, do no harm.
        click &= centre > self._loudest[:, None] * FRAME * 0.02
        self._clicks = self._clicks * 0.967 + click.sum(axis=1)

    def _track_mains(self, audio: Signal, sounding: Flags) -> None:
        """Mains repeats exactly from one step to the next; speech and noise do not."""
        energy = np.vecdot(audio, audio) / STEP
        repeated = np.vecdot(audio, self._previous) / STEP
        self._previous = audio
        self._repeats = (self._repeats + 1) * (repeated > 0.6 * energy)
        # Speech hides the hum, so the figure stands until a pause renews or disproves it.
        self._mains = np.where(self._repeats >= _HUM_STEPS, repeated, self._mains * 0.98)
        self._mains *= self._mains < 2 * energy
        self._loudest = np.maximum(self._loudest * np.where(sounding, 0.99, 1), energy)

    def _track_clipping(self, audio: Signal, sounding: Flags) -> None:
        high, low = audio.max(axis=1, keepdims=True), audio.min(axis=1, keepdims=True)
        size, peak = np.abs(audio - (high + low) / 2), (high - low) / 2
        # A rail may lie at any level. Near full scale, resampling has rippled it.
        rail = np.where((peak > 0.98) & (peak < 1.4), 0.98, np.where(peak > 0.01, peak * 0.9999, 1))
        self._clipped += 0.05 * sounding * ((size >= rail).sum(axis=1) / STEP - self._clipped)

    def _track_band(self, bands: Features, activity: Activity, speaking: Flags) -> None:
        mean = bands.sum(axis=2) / STEP_FRAMES
        # Noise counts for the high band: a channel is narrow only if nothing at all is there.
        middle = np.maximum(mean[:, _MIDDLE] - activity.floor[:, _MIDDLE], 0).sum(axis=1)
        self._middle += 0.03 * speaking * (middle - self._middle)
        self._high += 0.03 * speaking * (mean[:, _HIGH].sum(axis=1) - self._high)
        self._speech_steps += speaking
