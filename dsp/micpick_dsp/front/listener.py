"""One device's recent audio and its analysis, on the device's own clock."""

import numpy as np

from micpick_dsp.front import marks
from micpick_dsp.front.activity import STEP, Activity
from micpick_dsp.front.health import FLAT_BELOW, Health, movement
from micpick_dsp.front.ring import Ring
from micpick_dsp.front.spikes import SpikeFinder
from micpick_dsp.spectra import BANDS, FRAME, FRAMES_PER_S, WINDOW, band_energies
from micpick_dsp.types import Signal

_ABSENT = marks.OFFLINE | marks.FLAT


class Listener:
    """Analyses in whole steps, so that the result does not depend on how audio is chunked.

    Attributes:
        audio: (channels, samples)
        bands: (channels, BANDS, frames) mel energies.
        marks: (channels, frames)
        health: As of the latest step.
        padding: How many of the last samples `finish` has added.
    """

    def __init__(self, channels: int, keep_s: float) -> None:
        frames = int(keep_s * FRAMES_PER_S)
        self.audio = Ring((channels, frames * FRAME), np.float32, strict=True)
        self.bands = Ring((channels, BANDS, frames), np.float32)
        self.marks = Ring((channels, frames), np.uint16, fill=_ABSENT)
        self.padding = 0
        self._activity, self.health = Activity(channels), Health(channels)
        self._spikes = SpikeFinder(channels)

    def hear(self, audio: Signal) -> None:
        """Take (channels, samples) at the timeline's rate, a few seconds at most."""
        self.audio.write(audio)
        self.padding *= not audio.size
        while (at := self.marks.end * FRAME) + STEP <= self.audio.end:
            windows = self.audio.read(at + FRAME - WINDOW, at + STEP)
            if (spikes := self._spikes(windows[:, -STEP:])) is not None:
                windows[:, -STEP:][spikes.repeat(FRAME, axis=1)] = 0
                self.audio.overwrite(at, windows[:, -STEP:])
            moved = movement(step := windows[:, -STEP:])
            windows -= step.sum(axis=1, keepdims=True) / STEP
            bands, flat = band_energies(windows), moved < FLAT_BELOW
            heard = self._activity.step(step, bands, flat)
            faults = self.health.step(step, bands, moved, heard, self._activity)
            self.bands.write(bands)
            self.marks.write(heard | faults[:, None] | flat * np.uint16(marks.FLAT))

    def finish(self) -> None:
        """Complete the last step with silence, so that all audio is analysed."""
        if missing := (self.marks.end * FRAME - self.audio.end) % STEP:
            self.hear(np.zeros((len(self._activity.peak), missing), np.float32))
            self.padding = missing

    def disown(self, start: int, stop: int) -> None:
        """Have it that the device was offline between two frames."""
        channels, frames = len(self._activity.peak), stop - start
        self.audio.overwrite(start * FRAME, np.zeros((channels, frames * FRAME), np.float32))
        self.bands.overwrite(start, np.zeros((channels, BANDS, frames), np.float32))
        self.marks.overwrite(start, np.full((channels, frames), _ABSENT, np.uint16))

    def skip(self, frames: int) -> None:
        """After `finish`, leave a gap in which the device was offline."""
        self.audio.skip(frames * FRAME)
        self.bands.skip(frames)
        self.marks.skip(frames)
