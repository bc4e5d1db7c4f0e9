"""Where the sound of the open stretch comes from."""

from collections.abc import Iterator

import numpy as np

from micpick_dsp.alignment import MOST_CHANNEL_LAG, channel_lags
from micpick_dsp.front import marks
from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.spectra import FRAME, FRAMES_PER_S
from micpick_dsp.talkers.clocks import ClockRates
from micpick_dsp.talkers.positions import WINDOW, PositionTracker
from micpick_dsp.talkers.signatures import LEAD, Blocks, SignatureExtractor, channel_gains
from micpick_dsp.types import Scores, Signal
from micpick_server.engine.devices.timeline import Channel, Device
from micpick_server.engine.talk.zone import Zone

_LOOK_BACK = 6 * FRAMES_PER_S
# Gains, lags and clocks are known better as talk goes on, and are renewed at growing intervals.
_FIRST_RENEWAL, _SLOWEST_RENEWAL = 60, 400
_FIRST_TIMING, _SLOWEST_TIMING = 30, 2000
_NOT_A_PLACE = marks.HUM | marks.IMPULSIVE | marks.DROPOUTS


class Places:
    """Attributes:
    tracker: None in silence, and while there is only one channel.
    """

    def __init__(self, zone: Zone, numbers: Iterator[int]) -> None:
        self._zone, self._numbers = zone, numbers
        self._clocks: ClockRates[Device] = ClockRates()
        self._signatures = SignatureExtractor(1)
        self._lags = np.zeros(0, np.int32)
        self._signed: list[tuple[Channel, int, bool]] = []
        self._began = self._renew_at = self._talked = self._timing_at = 0
        self.tracker: PositionTracker | None = None

    def begin(self, start: int) -> None:
        self.tracker, self._began = None, start

    def end(self) -> None:
        self.tracker = None

    def step(self, now: int, position: int) -> None:
        """Take the block that ends at frame `now`. Any new tracker starts with that position."""
        if len(self._zone.channels) < 2:
            self.tracker = None
            return
        self._talked += STEP_FRAMES
        if self.tracker is None:
            blocks = min(-((self._began - now) // STEP_FRAMES), WINDOW)
            self.tracker = PositionTracker(self._renew(now, blocks), position, self._numbers)
            return
        before = now - STEP_FRAMES
        if now >= self._renew_at or self._signed != self._arrangement():
            self.tracker.replace(self._renew(before, len(self.tracker)))
        self.tracker.push(self._signatures.sign(self._audio(before, now), before * FRAME))

    def _arrangement(self) -> list[tuple[Channel, int, bool]]:
        """All that spoils the comparison of signatures when it changes."""
        return [(c, c.device.origin, c.controls.muted) for c in self._zone.channels]

    def _renew(self, now: int, blocks: int) -> Blocks:
        """Sign the last blocks with what is now known of the channels."""
        channels, signed = self._zone.channels, self._signed
        self._signed = self._arrangement()
        self._renew_at = now + min(max(now - self._began, _FIRST_RENEWAL), _SLOWEST_RENEWAL)
        own_lags = {c: lag - origin for (c, origin, _), lag in zip(signed, self._lags, strict=True)}
        lags = np.array([own_lags.get(c, -c.device.origin) + c.device.origin for c in channels])
        # A device that has jumped far has been put right, whatever its lag was.
        self._lags = np.where(np.ptp(lags) <= MOST_CHANNEL_LAG, lags - lags.max(), 0).astype(
            np.int32
        )
        if channels != list(own_lags):
            self._signatures = SignatureExtractor(len(channels))
            self._talked, self._timing_at = 0, _FIRST_TIMING
        start = now - _LOOK_BACK
        heard, bands = self._zone.marks(start, now), self._zone.bands(start, now)
        if self._talked >= self._timing_at:
            self._timing_at = self._talked + min(self._talked // 2, _SLOWEST_TIMING)
            speech = (heard & marks.ACTIVE > 0).sum(axis=1) / (1 + marks.severity(heard[:, -1]))
            self._lags = channel_lags(bands, int(speech.argmax()), self._lags)
            self._compare_clocks(now, speech)
        gains = channel_gains(bands, heard & marks.FLAT == 0)
        # Typing comes from one place too, but nobody wants it transcribed.
        noisy = heard[:, -1] & _NOT_A_PLACE > 0
        gains[noisy & ~noisy.all()] *= 0.03
        gains[[channel.controls.muted for channel in channels]] = 0
        self._signatures.restart(
            gains, np.array([channel.device.clock_ppm for channel in channels])
        )
        start = now - blocks * STEP_FRAMES
        return self._signatures.sign(self._audio(start, now), start * FRAME, new=False)

    def _compare_clocks(self, now: int, speech: Scores) -> None:
        """Each device by the channel that has heard the most `speech`."""
        channels = self._zone.channels
        ears = dict.fromkeys((channel.device for channel in channels), channels[0])
        ears |= {channels[row].device: channels[row] for row in speech.argsort(kind="stable")}
        if len(ears) > 1:
            span = (now - _LOOK_BACK) * FRAME, now * FRAME
            self._clocks.listen({device: ear.audio(*span) for device, ear in ears.items()})
            for device, ppm in self._clocks.ppm.items():
                device.clock_ppm = ppm

    def _audio(self, start: int, stop: int) -> Signal:
        """Channels out of step would each have their own onsets, and pass for as many talkers."""
        return np.stack(
            [
                channel.audio((start + lag) * FRAME - LEAD, (stop + lag) * FRAME)
                for channel, lag in zip(self._zone.channels, self._lags.tolist(), strict=True)
            ]
        )
