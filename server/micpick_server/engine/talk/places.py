"""Where the sound of the open stretch comes from."""

from itertools import compress

import numpy as np

from micpick_dsp.alignment import MOST_CHANNEL_LAG, channel_lags
from micpick_dsp.front import marks
from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.spectra import FRAME, FRAMES_PER_S
from micpick_dsp.talkers.clocks import ClockRates
from micpick_dsp.talkers.onsets import LEAD, OnsetFinder, Sound, channel_gains
from micpick_dsp.talkers.pieces import Piece, PieceCutter
from micpick_dsp.talkers.positions import WINDOW, PositionTracker
from micpick_dsp.talkers.seats import LEAST_CHANNELS, SeatMap, Seats
from micpick_dsp.talkers.signatures import SignatureExtractor
from micpick_dsp.talkers.slip import slip_s
from micpick_dsp.talkers.turns import Numbers
from micpick_dsp.types import Scores
from micpick_server.engine.devices.timeline import Channel, Device
from micpick_server.engine.memory import RoomMemory
from micpick_server.engine.talk.zone import Zone

# For gains, lags and clocks. Less may hold no pause, and shows a clock's error less finely; more
# costs time at each renewal.
_LOOK_BACK = 6 * FRAMES_PER_S
# Gains, lags and clocks are known better as talk goes on, and are renewed at growing intervals.
_FIRST_RENEWAL, _SLOWEST_RENEWAL = 60, 400
# Frames of talk before lags and clocks are first compared, and the most between two comparisons.
# Sooner has too little to go by, or costs more; later lets the devices' phases slip.
_FIRST_TIMING, _SLOWEST_TIMING = 30, 2000
_SLOWEST_RESTART, _PIECE = 6000, 50  # frames of talk; and those that a piece stands for
_SLIP_FOLLOWED = 0.4  # of what one piece shows. More keeps up better, and follows a nodding head
_NOT_A_PLACE = marks.HUM | marks.IMPULSIVE | marks.DROPOUTS


class Places:
    """Attributes:
    tracker: None in silence, and while there is only one channel.
    """

    def __init__(self, zone: Zone, numbers: Numbers, memory: RoomMemory) -> None:
        self._zone, self._numbers, self._memory = zone, numbers, memory
        self._clocks: ClockRates[Device] = ClockRates()
        self._channels: list[Channel] = []
        self._lags = np.zeros(0, np.int32)
        self._signed: list[tuple[Channel, int, bool]] = []
        self._began = self._renew_at = self._talked = self._timing_at = self._restart_at = 0
        self._cutter = PieceCutter()
        self._damped: list[float] = []
        self._map = SeatMap(0, [])
        self._seats: Seats | None = None
        self.tracker: PositionTracker | None = None

    def begin(self, start: int) -> None:
        self.tracker, self._began, self._renew_at = None, start, 0

    def end(self) -> None:
        self.tracker = None
        if piece := self._cutter.end():
            self._map.add(piece)

    def step(self, now: int, position: int) -> None:
        """Take the block that ends at frame `now`. Any new tracker starts with that position."""
        before = now - STEP_FRAMES
        blocks = len(self.tracker) if self.tracker else -((self._began - before) // STEP_FRAMES)
        since = before - min(max(blocks, 1), WINDOW) * STEP_FRAMES
        if len(channels := self._present(max(since, self._began), now)) < (
            LEAST_CHANNELS if self._memory.surveying else 2
        ):
            self.tracker, self._renew_at = None, 0
            return
        self._talked += STEP_FRAMES
        window, surveying = None, self._memory.surveying
        if now >= self._renew_at or self._signed != _arrangement(channels):
            self._renew(before, channels)
            window = self._hear(before - STEP_FRAMES if surveying else since, before)
        sound = self._hear(before, now)
        if piece := self._cutter.hear(sound, now):
            self._follow_slip(piece)
            self._map.add(piece)
        if not surveying:
            self._track(window, sound, now, position)
        elif self._map.crowded:
            self._map.seats(SignatureExtractor(self._gains, self._map.onsets), now, soon=False)

    def _track(self, window: Sound | None, sound: Sound, now: int, position: int) -> None:
        """`window` is what the tracker has, or is to start with, if that was heard anew."""
        # To sign all that is remembered again is costly, and seldom changes much.
        if window and (self._seats is None or self._talked >= self._restart_at):
            self._signatures = SignatureExtractor(self._gains, self._map.onsets)
            known = _SLOWEST_RENEWAL + _PIECE * len(self._map.pieces)
            self._restart_at = self._talked + min(known, _SLOWEST_RESTART)
        blocks = self._signatures.sign(window.onsets) if window else None
        if self.tracker is None:
            assert blocks is not None
            self.tracker = PositionTracker(blocks, position, self._numbers.positions)
        seats = self._map.seats(self._signatures, now, self.tracker.has_stranger)
        if blocks or seats is not self._seats:
            positions = [*map(self._numbers.for_seat, seats.numbers)] if seats else []
            self.tracker.replace(blocks, positions, seats and seats.halves, self._signatures.wide)
        self._seats = seats
        self.tracker.push(self._signatures.sign(sound.onsets))

    def _present(self, start: int, stop: int) -> list[Channel]:
        """A device that comes or goes changes every talker's signature, as if they were new."""
        away = (self._zone.marks(start, stop) & marks.OFFLINE).any(axis=1)
        return [*compress(self._zone.channels, np.asarray(~away))]

    def _renew(self, now: int, channels: list[Channel]) -> None:
        """Go on with what is now known of the channels."""
        signed, self._signed, self._channels = self._signed, _arrangement(channels), channels
        self._renew_at = now + min(max(now - self._began, _FIRST_RENEWAL), _SLOWEST_RENEWAL)
        own_lags = {c: lag - origin for (c, origin, _), lag in zip(signed, self._lags, strict=True)}
        lags = np.array([own_lags.get(c, -c.device.origin) + c.device.origin for c in channels])
        # A device that has jumped far has been put right, whatever its lag was.
        self._lags = np.where(np.ptp(lags) <= MOST_CHANNEL_LAG, lags - lags.max(), 0).astype(
            np.int32
        )
        if changed := channels != list(own_lags):
            self._talked, self._timing_at = 0, _FIRST_TIMING
        start, view = now - _LOOK_BACK, Zone(self._zone.timeline, channels)
        heard, bands = view.marks(start, now), view.bands(start, now)
        if self._talked >= self._timing_at:
            self._timing_at = self._talked + min(self._talked // 2, _SLOWEST_TIMING)
            speech = (heard & marks.ACTIVE > 0).sum(axis=1) / (1 + marks.severity(heard[:, -1]))
            self._lags = channel_lags(bands, int(speech.argmax()), self._lags)
            self._compare_clocks(now, speech)
        gains = channel_gains(bands, heard & marks.FLAT == 0)
        # Typing comes from one place too, but nobody wants it transcribed.
        noisy = heard[:, -1] & _NOT_A_PLACE > 0
        muted = [channel.muted for channel in channels]
        damped = np.where(muted, 0, np.where(noisy & ~noisy.all(), 0.03, 1)).tolist()
        gains *= np.array(damped, np.float32)[:, None]
        clocks_ppm = np.array([channel.device.clock_ppm for channel in channels])
        late_s = np.array([c.device.clock_late_s + c.device.offset_s for c in channels])
        self._finder = OnsetFinder(gains, clocks_ppm, late_s - self._lags / FRAMES_PER_S)
        seat_map = self._memory.seats.of(tuple(channel.name for channel in channels))
        if changed or seat_map is not self._map:
            self._map, self._cutter, self._restart_at = seat_map, PieceCutter(), 0
        if damped != self._damped:
            self._restart_at = 0
        self._gains, self._damped = gains, damped

    def _compare_clocks(self, now: int, speech: Scores) -> None:
        """Each device by the channel that has heard the most `speech`."""
        channels = self._channels
        ears = dict.fromkeys((channel.device for channel in channels), channels[0])
        ears |= {channels[row].device: channels[row] for row in speech.argsort(kind="stable")}
        if len(ears) > 1:
            span = (now - _LOOK_BACK) * FRAME, now * FRAME
            self._clocks.listen({device: ear.audio(*span) for device, ear in ears.items()})
            for device, ppm in self._clocks.ppm.items():
                device.clock_late_s += (device.clock_ppm - ppm) / 1e6 * now / FRAMES_PER_S
                device.clock_ppm = ppm

    def _follow_slip(self, piece: Piece) -> None:
        """Keep the devices' phases to those by which the seats are remembered."""
        rows = {channel.device: row for row, channel in enumerate(self._channels)}
        if len(rows) > 1 and len(self._channels) >= LEAST_CHANNELS and self._map.pieces:
            earlier = [each.onsets for each in self._map.pieces]
            slips = _SLIP_FOLLOWED * slip_s(piece.onsets, earlier, [*rows.values()])
            late_s = dict(zip(rows, slips.tolist(), strict=True))
            for device, slip in late_s.items():
                device.clock_late_s += slip
            self._finder.advance(np.array([late_s[channel.device] for channel in self._channels]))

    def _hear(self, start: int, stop: int) -> Sound:
        """Channels out of step would each have their own onsets, and pass for as many talkers."""
        audio = [
            channel.audio((start + lag) * FRAME - LEAD, (stop + lag) * FRAME)
            for channel, lag in zip(self._channels, self._lags.tolist(), strict=True)
        ]
        return self._finder.hear(np.stack(audio), start * FRAME)


def _arrangement(channels: list[Channel]) -> list[tuple[Channel, int, bool]]:
    """All that spoils the comparison of signatures when it changes."""
    return [(c, c.device.origin, c.muted) for c in channels]
