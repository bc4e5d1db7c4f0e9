"""Listens to the open turns for a change of voice, and for sound that is no voice."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from micpick_dsp.front.segmenter import Span
from micpick_dsp.spectra import FRAME
from micpick_dsp.talkers.turns import Turn, TurnKeeper
from micpick_dsp.talkers.voices import pauses, voice_changes
from micpick_dsp.types import Flags, Signal
from micpick_server.engine.devices.timeline import Channel
from micpick_server.jobs.memory import give_back_freed_memory

# A run costs 50 ms. With one channel it is the only cue; with more, a rare second one.
WITH_ONE, WITH_MANY = 120, 500
_WHILE_IN_DOUBT = 200  # until a position is known to be a talker's
# Frames before a turn is first heard. With fewer, each short answer costs a run; with more, a
# change of voice is found later.
_SHORTEST_TURN = 130
_PAUSE = 20  # the turn may be about to end, so half of that is enough
# Frames that a run is given. With fewer the room waits for it; with more, turns are cut later.
_ANSWER_AFTER = 20
_HEARD = 1000  # frames: the network takes exactly 10 s
_MISSED = 80  # frames of a turn with no voice. With fewer, each pause costs further runs
_OPINIONS = 3  # channels that may be heard before a sound from a seat is taken for no voice

# The network frees the interpreter as it runs, so a live room's event loop is not held up.
_THREAD = ThreadPoolExecutor(1, "voices")


def network(path: Path | None) -> Callable[[Signal], Flags]:
    """Loaded at its first use: ONNX Runtime is slow to import."""
    from micpick_models.networks.segmentation import load_segmentation

    return load_segmentation(path)


@dataclass(frozen=True)
class _Question:
    turn: Turn
    at: int
    answer: Future[Flags]


@dataclass(frozen=True)
class Answer:
    """Attributes:
    voice: (frames,) those before frame `at` in which there is any.
    changes: The spans within which the turn's voice changes.
    pauses: Long ones with no voice.
    """

    turn: Turn
    at: int
    voice: Flags
    changes: list[Span]
    pauses: list[Span]


class VoiceWatch:
    """An answer is used at a fixed frame after its question, so that speed changes no result."""

    def __init__(self, keeper: TurnKeeper, model: Path | None) -> None:
        self._keeper, self._model = keeper, model
        self._question: _Question | None = None
        self._asked: dict[int, int] = {}

    @property
    def unanswered(self) -> Future[Flags] | None:
        question = self._question
        return None if question is None or question.answer.done() else question.answer

    def ask(
        self, now: int, silent: int, cuts: int | None, ranked: Callable[[Turn], list[Channel]]
    ) -> None:
        """Start on a turn that is due.

        Args:
            silent: For how many frames the room has been.
            cuts: After how many frames each turn is; with None, only one that may be no talker's.
        """
        keeper = self._keeper
        self._asked = {t.position: self._asked.get(t.position, t.start) for t in keeper.open}
        for turn in keeper.open if self._question is None else ():
            doubted = not keeper.background.talks(turn.position)
            if (
                every := min(cuts or _WHILE_IN_DOUBT, _WHILE_IN_DOUBT) if doubted else cuts
            ) is None:
                continue
            pausing = max(silent, now - turn.heard(now).stop) >= _PAUSE
            due = every // 2 if pausing else every
            if now - self._asked[turn.position] >= due and now - turn.start >= _SHORTEST_TURN:
                span = Span(now - _HEARD, now)
                channels = ranked(turn)[: 1 if turn.seat is None else _OPINIONS]
                audio = [each.audio(span.start * FRAME, now * FRAME) for each in channels]
                answer = _THREAD.submit(self._voices_in, audio, keeper.alone(turn, span, now))
                self._question = _Question(turn, now, answer)
                self._asked[turn.position] = now
                return

    def _voices_in(self, audio: list[Signal], own: Flags) -> Flags:
        """In a room that rings, the network misses whole sentences on one channel or another."""
        voices = network(self._model)(audio[0])
        for other in audio[1:]:
            missed = own & ~voices.any(axis=0)
            if missed.sum() >= _MISSED:
                voices = voices | (network(self._model)(other) & missed)
        give_back_freed_memory()  # a run leaves 17 MB in this thread's heap
        return voices

    def answer(self, now: int | None) -> Answer | None:
        """With no `now`, without delay."""
        question = self._question
        if question is None or (now is not None and now < question.at + _ANSWER_AFTER):
            return None
        self._question, turn, zero = None, question.turn, question.at - _HEARD
        if turn not in self._keeper.open:
            return None
        voices = question.answer.result()
        own = voices & self._keeper.alone(turn, Span(zero, question.at), question.at)
        return Answer(
            turn,
            question.at,
            voices.sum(axis=0) > 0,
            [Span(zero + last, zero + first) for last, first in voice_changes(own)],
            [Span(zero + each.start, zero + each.stop) for each in pauses(voices)],
        )
