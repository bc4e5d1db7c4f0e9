"""When a turn that is still going on is worth a partial result, and how much of it is new."""

from dataclasses import dataclass

from micpick_client.schemas import Utterance, Word
from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.talkers.turns import Turn
from micpick_server.engine.talk.conversation import Conversation
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.speakers.ownership import beyond

# Frames to the first, and from one to the next. Sooner ones show little that is new for a whole
# decoding; later ones make captions lag.
_FIRST_PARTIAL, _SOONEST, _LATEST = 25, 40, 60
_SETTLES_AFTER_S = 0.8  # what follows a word this much later seldom changes it


@dataclass(frozen=True)
class Settled:
    """The words of an open turn that no partial result changes any more.

    Attributes:
        redo_s: Where decoding takes up again: with the last of them, so that a word that the cut
            garbles is one that is already known.
    """

    words: tuple[Word, ...] = ()
    redo_s: float = 0

    @property
    def before(self) -> list[str]:
        return [word.word for word in self.words if word.start < self.redo_s]

    def with_rest(self, heard: Utterance) -> list[Word]:
        """`heard` is a partial result from `redo_s` on."""
        return [*self.words, *(beyond(self.words[-1], heard.words) if self.words else heard.words)]

    def after(self, heard: Utterance) -> "Settled":
        limit_s, words = heard.end - _SETTLES_AFTER_S, self.with_rest(heard)
        old = words[: max(len(self.words), sum(word.end <= limit_s for word in words))]
        following_s = [word.start for word in words[len(old) :]]
        # Sound that has given no word yet may be the beginning of one.
        redo_s = min([limit_s - _SETTLES_AFTER_S, *following_s])
        if old and (following_s or old[-1].end > redo_s):
            redo_s = old[-1].start
        return Settled(tuple(old), max(self.redo_s, redo_s))


class PartialPacer:
    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation
        self._due: dict[Turn, int] = {}

    def next_due(self) -> Excerpt | None:
        """Of the open turn that has waited longest, if any is due."""
        now, talking = self._conversation.at, self._conversation.talking
        turns = {
            turn: each for each in talking if each.segmenter.speaking for turn in each.turns.open
        }
        self._due = {turn: self._due.get(turn, turn.first + _FIRST_PARTIAL) for turn in turns}
        # When someone pauses, the worker is kept free for their final text.
        if not turns or now - min(turn.last for turn in turns) >= 3 * STEP_FRAMES:
            return None
        turn = min(turns, key=self._due.__getitem__)
        if now < self._due[turn]:
            return None
        wait = min(max((now - turn.start) // 3, _SOONEST), _LATEST)
        self._due[turn] = now + len(turns) * wait
        return turns[turn].excerpt(turn)
