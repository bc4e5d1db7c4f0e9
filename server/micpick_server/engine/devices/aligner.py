"""Keep a room's devices in step, by what they hear."""

from functools import partial
from weakref import WeakKeyDictionary, WeakSet

from micpick_dsp.alignment import ACOUSTIC_LAG, Drift, beyond_chance, frame_lag, onsets
from micpick_dsp.front import marks
from micpick_dsp.spectra import FRAME, FRAMES_PER_S
from micpick_dsp.talkers.copies import coherence, lag_of_copy, likeness_by_lag
from micpick_dsp.types import Features, Signal
from micpick_server.engine.devices.timeline import Channel, Device, Timeline

# How late a device's buffers and network may make it. A wider search meets more chance matches, and
# needs a longer hold.
MOST_OFFSET = 5 * FRAMES_PER_S
# MOST_OFFSET, and 2 s of talk to match by. More delays the first text where devices share no sound.
PATIENCE = 7 * FRAMES_PER_S
# Leaves 7 s in common at the largest offset. More costs time, and is slower to show a jump.
_WINDOW = 12 * FRAMES_PER_S
# Frames between estimates: often while the room is held up, seldom once only drift is left to
# follow.
_SEARCH_EVERY, _TRACK_EVERY = 50, 400
_LEAST_SPEECH = 50  # frames. Fewer match by chance; more keep the room waiting
# Frames. Up to this a lag is drift, and is put right when nobody would hear it; more is a jump,
# which has to be seen twice. Higher leaves devices out of step for longer.
_SLIP = 10
# Frames. A skip must be found before the sentence ends, or that is written twice.
_SKIPS_EVERY, _SKIP_WINDOW, _SKIP, _MOST_SKIP, _DISOWNED = 40, 100, 6, 200, 2000
_IN_STEP = 0.6  # of the best likeness at any lag


class Aligner:
    """Finds each device's offset when it first hears speech, and then follows its drift.

    Until a new device's offset is known the room must not segment, or it would hear everything
    twice; `holding` says so. It ends after PATIENCE frames whatever the outcome.

    The offset comes from correlating spectral onsets with another device's, and its slope over time
    is the drift.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._newcomers: set[Device] = set()
        self._deadline: int | None = None
        self._seen = self._next = self._skips_at = 0
        self._locked: WeakSet[Device] = WeakSet()
        self._drifts: WeakKeyDictionary[Device, Drift] = WeakKeyDictionary()
        self._jumps: dict[Device, float] = {}
        self._slips: dict[Device, int] = {}
        self.cold = True
        """No utterance has been cut since the room was last empty."""

    @property
    def holding(self) -> bool:
        return self._deadline is not None

    def locked(self, device: Device) -> bool:
        """Whether its offset is known from the audio."""
        return device in self._locked

    def drift_ppm(self, device: Device) -> float | None:
        return self._drifts[device].ppm

    def forget_drift(self, device: Device) -> None:
        self._drifts[device] = Drift()

    def welcome(self, device: Device) -> None:
        """The device's place on the timeline is only that of its arrival."""
        self._locked.discard(device)
        self.forget_drift(device)
        self._newcomers.add(device)

    def trust(self, device: Device) -> None:
        self._locked.add(device)
        self._newcomers.discard(device)

    def resume(self, device: Device, locked: bool) -> None:
        """Its place is that which it had under the room's last owner."""
        self.cold = False
        self._newcomers.discard(device)
        if locked:
            self._locked.add(device)

    def step(self, now: int, last: bool = False) -> None:
        """Look at the frames up to `now`; `last` ends any hold."""
        if len(self._timeline.devices) < 2:
            self._deadline = None
            return
        since, self._seen = max(self._seen, now - _WINDOW), now
        self._newcomers = {d for d in self._newcomers if d.analysed >= now - PATIENCE or d.awaited}
        if self._newcomers and not self.holding and self._speech(since, now):
            self._deadline, self._next = now + PATIENCE, now + _SEARCH_EVERY
        if now >= self._next or (last and self.holding):
            self._next = now + (_SEARCH_EVERY if self.holding else _TRACK_EVERY)
            if self.holding or self._speech(now - _TRACK_EVERY, now):
                self._estimate(now)
        if self._deadline is not None and (last or now >= self._deadline or not self._newcomers):
            self._deadline = None
            self._newcomers.clear()

    def skips(self, now: int) -> list[tuple[Device, Device]]:
        """Put right any device that has just lost samples. Returns each with one that has not.

        Its audio from before is then out of step, and is given up. Of two devices, the one that
        hears the talk first is taken to have skipped; of more, the one that is alone in its step.
        """
        devices = [device for device in self._timeline.awaited() if self.locked(device)]
        if len(devices) < 2 or now < self._skips_at:
            return []
        self._skips_at = now + _SKIPS_EVERY
        ears = [ear for device in devices if (ear := _ear(device, now))]
        if len(ears) < 2:
            return []
        rises = {ear: onsets(ear.bands(now - _SKIP_WINDOW - _MOST_SKIP, now)) for ear in ears}
        first, *others = ears
        lags = {ear: _skipped(first, ear, rises, now) for ear in others}
        if not any(lags.values()):
            return []
        lags[first] = 0
        usual = max(lags.values(), key=lambda lag: (_votes(lags, lag), -lag))
        steady = next(ear for ear, lag in lags.items() if lag == usual).device
        found = [(ear.device, lag - usual) for ear, lag in lags.items() if abs(lag - usual) > _SKIP]
        for device, frames in found:
            device.move(frames)
            kept = now - _SKIP_WINDOW // 2 - device.origin
            device.listener.disown(kept - _DISOWNED, kept)
            self._slips.pop(device, None)
            self.forget_drift(device)
        return [(device, steady) for device, _ in found]

    def settle(self, but: Device | None) -> None:
        """Make the small corrections, but for one device whose jump would be heard."""
        for device in [device for device in self._slips if device is not but]:
            device.move(-self._slips.pop(device))

    def _speech(self, start: int, stop: int) -> bool:
        heard = self._timeline.marks(start, stop)
        grades = marks.severity(heard)
        return bool(((heard & marks.ACTIVE > 0) & (grades <= max(grades.min(initial=4), 2))).any())

    def _estimate(self, now: int) -> None:
        ears = {}
        for device in self._timeline.devices.values():
            heard = device.marks(now - _WINDOW, now)
            grades = marks.severity(heard)
            speech = (heard & marks.ACTIVE > 0).sum(axis=1)
            usable = ((heard & marks.ACTIVE > 0) & (grades <= 2)).sum(axis=1)
            row = int((speech + 4 * usable).argmax())
            if speech[row] >= _LEAST_SPEECH:
                ears[device] = row, usable[row] < speech[row] / 2
        if len(ears) < 2:
            return
        # Of equals the first to have joined is taken, so the reference seldom changes.
        reference = min(ears, key=lambda device: (not self.locked(device), ears[device][1]))
        known: dict[int, Features] = {}
        for device, (row, _) in ears.items():
            if device is reference or (self.holding and self.locked(device)):
                continue
            start = max(now - _WINDOW, max(device.joined, reference.joined) - FRAMES_PER_S)
            if now - start < PATIENCE and not (self.locked(device) or self._newcomers):
                continue  # nobody waits for it, and a short match is the likelier to be chance
            if start not in known:
                known[start] = onsets(reference.bands(start, now, ears[reference][0]))
            rises = known[start], onsets(device.bands(start, now, row))
            if (lag := frame_lag(*rises, MOST_OFFSET)) is None:
                continue
            pair = reference.channels[ears[reference][0]], device.channels[row]
            audio = (each.audio(start * FRAME, now * FRAME) for each in pair)
            if not (self.locked(device) or beyond_chance(*rises, round(lag), audio)):
                continue
            if self._correct(device, reference, lag, now):
                known.clear()

    def _correct(self, device: Device, reference: Device, lag: float, now: int) -> bool:
        """Act on `device` being `lag` frames late. True if the reference has moved."""
        if self.locked(device) and abs(lag) > _SLIP:
            # Speech can repeat itself; a jump is believed only when it is seen twice.
            before, self._jumps[device] = self._jumps.get(device, 0), lag
            if abs(before - lag) > ACOUSTIC_LAG:
                return False
        self._jumps.pop(device, None)
        frames = round(lag) if abs(lag) >= ACOUSTIC_LAG else 0
        if self.locked(device) and abs(lag) <= _SLIP:
            self._slips[device] = frames
            self._drifts[device].add(now / FRAMES_PER_S, (lag - device.origin) / FRAMES_PER_S)
            return False
        self._locked |= {device, reference}
        self.forget_drift(device)
        self._newcomers -= {device, reference}
        if self.cold and frames > 0:
            # Moved back, its first words might fall before the room began. Move the rest instead.
            for other in self._timeline.devices.values():
                if other is not device and self.locked(other):
                    other.move(frames)
            return True
        device.move(-frames)
        return False


def _ear(device: Device, now: int) -> Channel | None:
    """Its channel that has just heard the most, if that is enough to go by."""
    heard = device.marks(now - _SKIP_WINDOW - _MOST_SKIP // 2, now)
    speech = (heard & marks.ACTIVE > 0).sum(axis=1)
    usable = speech.max() >= _LEAST_SPEECH and not (heard & marks.OFFLINE).any()
    return device.channels[int(speech.argmax())] if usable else None


def _skipped(first: Channel, other: Channel, rises: dict[Channel, Features], now: int) -> int:
    """The frames by which the other now hears the talk sooner than the first."""

    def audio(ear: Channel, lag: int = 0) -> Signal:
        return ear.audio((now - _SKIP_WINDOW - lag) * FRAME, (now - lag) * FRAME)

    for sign, early, late in ((1, other, first), (-1, first, other)):
        likeness = likeness_by_lag(rises[early], rises[late][:, _MOST_SKIP:])
        if likeness[: _SKIP + 1].max() < _IN_STEP * likeness.max() and (
            lag := lag_of_copy(likeness, partial(audio, early), audio(late))
        ):
            # A talker who repeats a few words is like a skip, but still heard in step too.
            moved, in_step = (coherence(audio(early, by), audio(late)) for by in (lag, 0))
            return sign * lag * (moved > in_step)
    return 0


def _votes(lags: dict[Channel, int], lag: int) -> int:
    return sum(abs(other - lag) <= _SKIP for other in lags.values())
