"""A device's audio that comes when the room has gone on without it."""

import math
from collections import deque
from collections.abc import Callable, Iterable

from micpick_dsp.pcm import Resampler
from micpick_dsp.types import RATE, Signal, to_samples
from micpick_server.engine.devices.timeline import Device
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.jobs.job import TurnJob
from micpick_server.transcription.written import Late

CONTEXT_S = 2.0
"""Audio that is heard again before a seam, for the noise floor and the word that the seam cuts."""


LateJob = tuple[TurnJob, Late]


class LateAudio:
    """It is heard in a room of its own, at its place on the timeline, so that nobody waits for it.

    Args:
        again_s: How much of its audio from before `start_s` is heard again, if there is any.
        cuts_s: Where meetings and pauses have lately started and ended.
    """

    def __init__(
        self,
        live: Room,
        device: Device,
        start_s: float,
        again_s: float,
        cuts_s: Iterable[float],
        job_for: Callable[[Excerpt], TurnJob],
    ) -> None:
        self.name, self.shared = device.name, live.aligner.locked(device)
        self._job_for, self._resample = (
            job_for,
            Resampler(device.resampler.rate, len(device.channels)),
        )
        start = to_samples(start_s)
        before = min(to_samples(again_s), start) * (abs(device.end - start) < RATE)
        names = [channel.name for channel in device.channels]
        self.core = Room(live.settings, len(names), (start - before) / RATE)
        self.core.may_wait = False
        self.core.roster.controls, self.core.roster.mutes = live.roster.controls, live.roster.mutes
        self.device = self.core.join(device.name, names, RATE)
        for at_s in (each for each in cuts_s if each > self.core.now_s):
            self.core.cut_at(at_s)
        self._jobs: deque[TurnJob] = deque()
        self._hear(device.audio(start - before, start))

    @property
    def over(self) -> bool:
        return not (self.device.connected or self._jobs)

    @property
    def written_s(self) -> float:
        """No turn that it has yet to give starts before this."""
        to_come_s = self.core.settled_s if self.device.connected else math.inf
        return min([to_come_s, *(job.spec.utterance.start for job in self._jobs)])

    def has_given(self, at_s: float) -> bool:
        """All its turns that end by then."""
        judged = self.core.judged_s >= at_s or not self.device.connected
        return judged and all(job.spec.utterance.start >= at_s for job in self._jobs)

    def push(self, audio: Signal) -> None:
        """(channels, samples) at the device's own rate."""
        self._hear(self._resample(audio))

    def end(self) -> None:
        self.core.leave(self.device)
        self._collect()

    def release(self, before_s: float) -> list[LateJob]:
        """The turns that end by then. The live room's own lines of that time must go first."""
        ready = []
        while self._jobs and self._jobs[0].spec.utterance.end <= before_s:
            ready.append((self._jobs.popleft(), Late(self.shared)))
        return ready

    def _hear(self, audio: Signal) -> None:
        self.core.push(self.device, audio)
        self._collect()

    def _collect(self) -> None:
        turns = (each for each in self.core.take() if isinstance(each, Excerpt))
        for job in map(self._job_for, turns):
            if job.spec.speakers and self.shared:  # or it would pass for a track of its own
                job.spec.speakers.hearers = ()
            self._jobs.append(job)
