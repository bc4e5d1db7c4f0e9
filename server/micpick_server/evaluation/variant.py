"""One row of an evaluation: the room's excerpts, transcribed in one way."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace

from micpick_client.schemas import Utterance
from micpick_dsp.types import to_samples
from micpick_models.built_in import BuiltIn
from micpick_models.decoding import Decoding
from micpick_models.memo import measured
from micpick_server.config.policy import Policy, without_remote
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.jobs.job import AnyJob, Job, Result
from micpick_server.jobs.process import process
from micpick_server.jobs.specs import TurnSpec
from micpick_server.jobs.turn import decide, decode, with_words, written
from micpick_server.speakers.ownership import turn_of
from micpick_server.transcription.recording import RecordingTranscriber


def for_comparing(settings: RoomSettings) -> RoomSettings:
    """For the many rows that only compare. They ask a `remote` only if there is no other text."""
    policy = Policy(settings := settings.model_copy(update={"quality": "fast"}))
    return without_remote(settings) if policy.english or policy.first_model else settings


class SharedDecodings:
    """Of the excerpt in hand: each channel is decoded once, however many rows use it."""

    def __init__(self, built_in: BuiltIn) -> None:
        self.built_in = built_in
        self._known: dict[tuple[str, bytes], Decoding] = {}

    def begin(self, excerpt: Excerpt) -> None:
        self._channels, self._known = {each.name: each for each in excerpt.channels}, {}

    def of(self, spec: TurnSpec, channel: str, state: bytes) -> Decoding:
        if (channel, state) not in self._known:
            start, stop = (to_samples(spec.audio_start_s) + at for at in spec.decoded)
            audio = self._channels[channel].audio(start, stop)
            self._known[channel, state] = decode(self.built_in, spec, audio, state)
        return self._known[channel, state]


class Variant:
    """It does its own jobs, and is charged for shared work as if it had done that too.

    Args:
        warn: Is told what the row's figures should be read with, such as an endpoint's failure.
        only: The one microphone that it hears, with no selection or enhancement.
    """

    def __init__(
        self,
        settings: RoomSettings,
        shared: SharedDecodings,
        warn: Callable[[str], None],
        only: str | None = None,
    ) -> None:
        self._shared, self._only = shared, only
        self._transcriber = RecordingTranscriber(Policy(settings), {}, self, 0, warn)
        self._cuts: dict[str, int] = {}
        self.cpu_s = 0.0

    def add(self, excerpt: Excerpt, cut: int) -> None:
        self._cuts[excerpt.id] = cut
        if self._only is not None:
            return self._transcriber.add(excerpt)
        with self._charged():
            self._transcriber.add(replace(excerpt))  # a copy computes its own measures

    def finish(self, cuts: int) -> list[list[Utterance]]:
        """The lines of each cut."""
        with self._charged():
            self._transcriber.finish()
        lines: list[list[Utterance]] = [[] for _ in range(cuts)]
        for line in self._transcriber.release():
            lines[self._cuts[turn_of(line.id, self._cuts)]].append(line)
        return lines

    def submit(self, job: AnyJob) -> "Future[Result]":
        done = Future[Result]()
        done.set_result(self._do(job))
        return done

    def result(self, job: AnyJob, submitted: "Future[Result]") -> Result:
        return submitted.result()

    def _do(self, job: AnyJob) -> Result:
        if not isinstance(spec := job.spec, TurnSpec):
            return process(job, self._shared.built_in)
        if self._only is not None:
            with self._charged():
                decoding = self._shared.of(spec, self._only, b"")
                result = Result(utterance=with_words(spec, written(spec, decoding, ())))
                if spec.recognition.returns:  # for the `remote`, which is to hear it
                    result.signal = decoding.acoustics.audio.astype("<f4").tobytes()
                    result.onsets = decoding.acoustics.onsets.astype("<f4").tobytes()
                return result
        channels = zip(spec.utterance.ranking, spec.recognition.states, strict=False)
        decodings = [self._shared.of(spec, rank.channel, state) for rank, state in channels]
        return decide(Job(spec, job.audio), decodings)

    @contextmanager
    def _charged(self) -> Iterator[None]:
        """Whisper works in a thread of its own."""
        before_s = time.process_time()
        with measured() as cost:
            yield
        self.cpu_s += time.process_time() - before_s + cost.unshared_s - cost.cpu_s
