"""Turns that wait for the reviser, put together in windows, and what becomes of their lines."""

import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from micpick_client.events import NoticeEvent, RevisionEvent
from micpick_client.schemas import Utterance
from micpick_dsp.types import RATE, Signal
from micpick_models.recognizers.rewriting import GAP_S
from micpick_server.config.policy import Policy
from micpick_server.jobs.job import Job, Result, Rewritten, WindowJob
from micpick_server.jobs.specs import Voiceprints, WindowSpec, WindowTurn
from micpick_server.speakers.ownership import RepeatFilter, by_line, by_voice
from micpick_server.transcription.lines import Line, Origin, Revision, Transcribed, TurnNote
from micpick_server.words import text_of

_WINDOW_S = 30.0  # Whisper takes no more, and its encoder costs the same for less
MOST_WAITING_S = 600
"""Of audio, which takes 19 MB. Beyond that the oldest turns keep their first text."""
# No word fits in less than the first. Turns nearer than the second were cut from unbroken talk;
# with more, a real pause between them would be closed up.
_SHORTEST_S, _ABUTTING_S = 0.05, 0.05
_FULL_SCALE = 2**15 - 1


@dataclass(frozen=True, eq=False)
class Waiting:
    """Attributes:
    turn, lines: As they were announced. A turn that gave no text has no lines.
    signal: What was transcribed of it, at full scale.
    recorded: Its winning channel, if lines that are yet to come will want that.
    """

    turn: Utterance
    lines: list[Utterance]
    follows: str | None
    rivals: list[str]
    speakers: Voiceprints | None
    origin: Origin
    signal: NDArray[np.int16]
    recorded: Signal | None
    since: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return len(self.signal) / RATE

    def goes_on_from(self, other: "Waiting") -> bool:
        """Unbroken sound is heard better than pieces of it."""
        abuts = abs(self.turn.start - other.turn.start - other.seconds) < _ABUTTING_S
        return abuts and (self.follows, self.turn.channel) == (other.turn.id, other.turn.channel)


Window = Sequence[Waiting]
"""Turns of one meeting, in the order in which they ended."""


class Reviser:
    """Gives windows, and takes their results in the same order.

    Attributes:
        waiting: The turns that are in no window yet, oldest first.
        languages: How many words it has written in each.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy, self._without_repeats = policy, RepeatFilter()
        self.waiting: deque[Waiting] = deque()
        self._failing, self.languages = False, Counter[str]()

    @property
    def waiting_s(self) -> float:
        return sum(each.seconds for each in self.waiting)

    def add(
        self,
        note: TurnNote,
        lines: list[Utterance],
        signal: Signal,
        origin: Origin,
        speakers: Voiceprints | None = None,
        recorded: Signal | None = None,
    ) -> list[NoticeEvent]:
        """With a notice if older turns have had to make way."""
        if len(signal) < _SHORTEST_S * RATE:
            return []
        scaled = np.rint(signal * (_FULL_SCALE / (np.abs(signal).max() + 1e-20))).astype(np.int16)
        speakers, kept = None if lines else speakers, None if recorded is None else recorded.copy()
        self.waiting.append(
            Waiting(note.turn, lines, note.follows, note.rivals, speakers, origin, scaled, kept)
        )
        skipped: list[Waiting] = []
        if self.waiting_s > MOST_WAITING_S:
            # A tenth at once, or there would be a notice for every turn.
            while self.waiting_s > 0.9 * MOST_WAITING_S:
                skipped.append(self.waiting.popleft())
        return not_revised(skipped, "the reviser is too far behind")

    def next_window(self, even_short: bool) -> Window | None:
        """The oldest turns, if the next would not fit beside them."""
        window: list[Waiting] = []
        for each in self.waiting:
            elsewhere = window and each.origin.meeting != window[0].origin.meeting
            if window and (elsewhere or _length_s([*window, each]) > _WINDOW_S):
                break
            window.append(each)
        if not window or (len(window) == len(self.waiting) and not even_short):
            return None
        return [self.waiting.popleft() for _ in window]

    def job_for(self, window: Window, names: Iterable[str] = ()) -> WindowJob:
        """`names` are those of the people who may be there."""
        policy, spoken = self._policy, _as_spoken(window)
        assert policy.reviser is not None
        edges = pairwise(accumulate((len(each.signal) for each in spoken), initial=0))
        turns = [
            WindowTurn(
                id=each.turn.id,
                start_s=each.turn.start,
                samples=samples,
                goes_on=before is not None and each.goes_on_from(before),
                words=each.turn.words,
                speakers=each.speakers,
            )
            for before, each, samples in zip([None, *spoken], spoken, edges, strict=False)
        ]
        spec = WindowSpec(
            turns=turns,
            model=policy.reviser,
            language=policy.language,
            vocabulary=policy.settings.vocabulary,
            names=[*dict.fromkeys([*names, *policy.settings.voices])],
        )
        audio = np.concatenate([each.signal for each in spoken]) / np.float32(_FULL_SCALE)
        return Job(spec, audio[None])

    def take(self, window: Window, result: Result) -> list[Transcribed]:
        """Revisions of the window's lines, and the lines that only the reviser heard."""
        failed_before, self._failing = self._failing, bool(result.error)
        if result.error:
            since_s = min(each.turn.start for each in window)
            message = f"From {since_s} s on, lines keep their first text: {result.error}"
            return [] if failed_before else [NoticeEvent(code="revision-failed", message=message)]
        self.languages.update(result.languages)
        heard = dict(zip(_as_spoken(window), result.turns, strict=True))
        events = [event for each in window for event in self._revised(each, heard[each])]
        recovered = NoticeEvent(code="revision-recovered", message="Lines are revised again.")
        return [recovered, *events] if failed_before else events

    def _revised(self, waiting: Waiting, heard: Rewritten | None) -> Iterator[Transcribed]:
        turn, origin = waiting.turn, waiting.origin
        if heard is not None:
            fields = {"words": heard.words, "text": text_of(heard.words), "revised_by": "machine"}
            turn = turn.model_copy(update=fields)
        # Its audio ends where the next part's begins, so that no seam is heard twice.
        turn = self._without_repeats(turn, None, waiting.rivals)
        if heard is None:
            return
        if waiting.lines:
            for line, words in zip(waiting.lines, by_line(turn.words, waiting.lines), strict=True):
                event = RevisionEvent(
                    utterance=line.id, text=text_of(words), words=words, by="machine"
                )
                yield Revision(event, origin)
            return
        for part, embedding in by_voice(turn, heard.embeddings):
            start, stop = (round((at - turn.start) * RATE) for at in (part.start, part.end))
            audio = None if waiting.recorded is None else waiting.recorded[max(start, 0) : stop]
            yield Line(part, origin, embedding, audio=audio)


def not_revised(turns: Sequence[Waiting], why: str) -> list[NoticeEvent]:
    if not turns:
        return []
    span = f"{min(each.turn.start for each in turns)} to {max(each.turn.end for each in turns)} s"
    message = f"The talk from {span} was not revised, and keeps its first text: {why}."
    return [NoticeEvent(code="revision-skipped", message=message)]


def _as_spoken(window: Window) -> list[Waiting]:
    return sorted(window, key=lambda each: each.turn.start)


def _length_s(window: Window) -> float:
    gaps = sum(not later.goes_on_from(earlier) for earlier, later in pairwise(_as_spoken(window)))
    return sum(each.seconds for each in window) + GAP_S * gaps
