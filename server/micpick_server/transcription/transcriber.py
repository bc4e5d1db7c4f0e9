"""The one way from a room's excerpts to its lines. It is synchronous, and does no job itself."""

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from micpick_client.events import NoticeEvent, RevisionEvent
from micpick_client.schemas import Utterance
from micpick_dsp.types import Signal, to_samples
from micpick_models.acoustic_models import Adaptation
from micpick_models.errors import ModelError
from micpick_models.recognizers.interface import ANY_LANGUAGE
from micpick_models.recognizers.invention import timed_by, without_inventions
from micpick_models.recognizers.loading import load
from micpick_models.search.lexicon import LEAST_PHONES
from micpick_server.config.policy import Policy
from micpick_server.engine.plan import Shed, plan, plan_partial
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.engine.talk.partials import Settled
from micpick_server.jobs.job import Result, TurnJob, winners_audio
from micpick_server.jobs.stages import SEPARATION
from micpick_server.speakers.ownership import RepeatFilter, by_voice, with_own_words
from micpick_server.transcription.language import LanguageWatch
from micpick_server.transcription.lines import (
    NOWHERE,
    Line,
    Origin,
    Reheard,
    Revision,
    Transcribed,
    TurnNote,
    TurnSound,
)
from micpick_server.transcription.rates import RateWatch
from micpick_server.transcription.reviser import Reviser
from micpick_server.transcription.written import Late, Written

_LAST_INSTANT_S = 0.002  # an endpoint may time a word beyond its audio


class Transcriber:
    """Gives the job for an excerpt, and takes the results in the order in which their turns ended.

    Attributes:
        reviser: Has the turns that wait to be revised. It gets none unless the quality is `best`.
        recording: Each turn's sound is given too.
        written: What a turn that is heard again, or late, must leave out.
    """

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.reviser, self.recording = Reviser(policy), False
        self._without_repeats, self._language = RepeatFilter(), LanguageWatch(policy)
        self._rates, self._remote_failing = RateWatch(), False
        self.written, self._languages = Written(), Counter[str]()

    @cached_property
    def adaptation(self) -> Adaptation:
        """To be told whose each line is, with what it `learned`."""
        return self.policy.acoustic_model.adaptation(self.policy.methods)

    @property
    def language(self) -> str | None:
        """The room's, or else that in which most has been written, if the recognizer tells."""
        if self.policy.language != ANY_LANGUAGE:
            return self.policy.language
        found = self.reviser.languages or self._languages
        return max(found, key=found.__getitem__, default=None)

    def forget_speakers(self) -> None:
        if "adaptation" in vars(self):
            self.adaptation.forget()

    def job_for(self, excerpt: Excerpt, shed: Shed = Shed.NOTHING) -> TurnJob:
        job, policy = plan(excerpt, self.policy, self.adaptation, shed), self.policy
        if policy.english and not policy.settings.grammar and not shed:
            job.spec.recognition.tries_paces = self._rates.doubts(
                excerpt, job.spec.utterance.channel
            )
        if self.recording and not job.spec.recognition.returns:
            job.spec.recognition.returns = "enhanced"
        return job

    def partial_job_for(self, excerpt: Excerpt, settled: Settled) -> TurnJob:
        return plan_partial(excerpt, self.policy, self.adaptation, settled)

    def ask_remote(self, job: TurnJob, result: Result) -> Result:
        """With the words of the room's `remote`, if it has one. That blocks; any thread may."""
        if (endpoint := self.policy.remote) is None or (turn := result.utterance) is None:
            return result
        settings, words = self.policy.settings, []
        language = (settings.remote and settings.remote.language) or settings.language
        onsets = np.frombuffer(result.onsets, "<f4")
        try:
            if turn.words or onsets.sum() >= LEAST_PHONES:
                audio, hints = _signal(job, result, turn), [*settings.extra_words]
                words = load(endpoint).recognize(audio, language or ANY_LANGUAGE, hints)
        except ModelError as error:
            has_text = self.policy.english or self.policy.first_model
            instead = "the built-in text is used" if has_text else "there is no text"
            return result.model_copy(update={"remote_error": f"{error}, so {instead}"})
        words = without_inventions(timed_by(words, onsets), onsets)
        last_s = turn.end - turn.start - _LAST_INSTANT_S
        inside = [replace(word, start_s=min(max(word.start_s, 0), last_s)) for word in words]
        # Of all the stages, only separation is behind the audio that is sent.
        applied = [SEPARATION] * (SEPARATION in turn.applied) + ["remote"]
        turn = with_own_words(turn, inside, turn.start, turn.end)
        return result.model_copy(update={"utterance": turn.model_copy(update={"applied": applied})})

    def take(
        self, job: TurnJob, result: Result, origin: Origin = NOWHERE, late: Late | None = None
    ) -> list[Transcribed]:
        """A turn's lines, one for each voice in it, after anything that the user should know."""
        spec, events = job.spec, list[Transcribed]()
        if result.utterance is None:
            span = f"{spec.utterance.start} to {spec.utterance.end} s"
            return [NoticeEvent(code="job-failed", message=f"No text for {span}: {result.error}")]
        self._languages.update(result.languages)
        if warning := self._language.hear(result):
            events.append(NoticeEvent(code="not-english", message=warning))
        tried = spec.recognition.tries_paces
        if tried and (warning := self._rates.hear(spec.utterance.channel, result)):
            events.append(NoticeEvent(code="format", message=warning))
        if result.remote_error and not self._remote_failing:
            message = f"From {spec.utterance.start} s on: {result.remote_error}"
            events.append(NoticeEvent(code="remote-failed", message=message))
        self._remote_failing = bool(result.remote_error)
        turn = result.utterance
        if late is None:
            turn = self._without_repeats(turn, spec.follows, spec.rivals)
        else:
            events += self._from_late(turn, result, origin, late)
        if (rest := self.written.rest_of(turn, late)) is None:
            return events
        parts = by_voice(turn := rest, result.embeddings)
        self.written.add(part for part, _ in parts)
        stores = self.policy.settings.store_audio
        for part, embedding in parts:
            audio = winners_audio(job, part) if stores else None
            events.append(Line(part, origin, embedding, result.learned, audio))
        onsets = np.frombuffer(result.onsets, "<f4")
        if not spec.recognition.returns or not (parts or onsets.sum() >= LEAST_PHONES):
            return events
        note = TurnNote(turn=turn, follows=spec.follows, rivals=spec.rivals)
        won, signal = winners_audio(job, turn), _signal(job, result, turn)
        if self.recording and len(signal):
            wordless = {"turn": turn.model_copy(update={"text": "", "words": []})}
            events.append(TurnSound(note.model_copy(update=wordless), origin, won, signal))
        if self.policy.reviser:
            lines, recorded = [part for part, _ in parts], won if stores and not parts else None
            events += self.reviser.add(note, lines, signal, origin, spec.speakers, recorded)
        return events

    def _from_late(
        self, turn: Utterance, result: Result, origin: Origin, late: Late
    ) -> list[Transcribed]:
        """What a late turn changes about the lines that others have given of its talk."""
        voices = self.written.clearer_voices(turn, late, result.embeddings)
        events: list[Transcribed] = [Reheard(name, each, origin) for name, each in voices.items()]
        # A reviser writes those lines anew from their own audio.
        for line in () if self.policy.reviser else self.written.mend(turn, late):
            new = RevisionEvent(utterance=line.id, text=line.text, words=line.words, by="machine")
            events.append(Revision(new, origin))
        return events

    def end(self) -> list[NoticeEvent]:
        """For a recording that is over."""
        notices = [NoticeEvent(code="format", message=each) for each in self._rates.end()]
        if warning := self._language.end():
            notices.append(NoticeEvent(code="not-english", message=warning))
        return notices


def _signal(job: TurnJob, result: Result, turn: Utterance) -> Signal:
    """A turn's own part of what was transcribed."""
    if result.signal is None:
        return winners_audio(job, turn)
    zero = to_samples(job.spec.audio_start_s) + job.spec.decoded[0]
    start, stop = (max(to_samples(at) - zero, 0) for at in (turn.start, turn.end))
    return np.frombuffer(result.signal, "<f4")[start:stop]
